"""Fast, true detection performance of quantized sensor fusion.

The names listed here are the public interface. The submodules are private.
"""

from pathlib import Path as _Path

from fastfuse import _moved
from fastfuse.allocation.allocate import Allocation, allocate
from fastfuse.allocation.design import Design, design
from fastfuse.analysis.api import analyze
from fastfuse.analysis.inverse import Requirement, least_samples, least_snr
from fastfuse.detection.calibration import calibrate
from fastfuse.detection.detector import Detector
from fastfuse.io.scenario import Scenario, load_scenario
from fastfuse.kernels.api import digitize, energy, fuse, quantize
from fastfuse.model import rules as _rules
from fastfuse.model.checks import FastfuseWarning, InputError
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance
from fastfuse.model.quantizers import AdditiveNoise, UniformQuantizer
from fastfuse.model.rules import fusion_weights
from fastfuse.runs.api import simulate
from fastfuse.runs.sweeps import Sweep, sweep

__version__ = "0.1.0"

RULES = tuple(_rules.RULES)

_moved.keep_old_names()

__all__ = [
    "RULES",
    "AdditiveNoise",
    "Allocation",
    "Design",
    "Detector",
    "FastfuseWarning",
    "InputError",
    "Network",
    "Performance",
    "Requirement",
    "Scenario",
    "Sweep",
    "UniformQuantizer",
    "allocate",
    "analyze",
    "calibrate",
    "design",
    "digitize",
    "energy",
    "fuse",
    "fusion_weights",
    "get_include",
    "least_samples",
    "least_snr",
    "load_scenario",
    "quantize",
    "simulate",
    "sweep",
]


def get_include() -> str:
    """The folder to put on Cython's `include_path`, for `from fastfuse cimport capi`."""
    return str(_Path(__file__).parent.parent)
