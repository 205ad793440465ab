"""Fast, true detection performance of quantized sensor fusion.

The names in `__all__` are the public interface. The submodules are private.
"""

import os as _os
from typing import TYPE_CHECKING

from fastfuse import _lazy, _moved

__version__ = "0.3.0"

# The public names, by their modules. NumPy and SciPy take most of a second to import, so a module
# is imported when one of its names is first used.
_PUBLIC = {
    "allocation.allocate": ["Allocation", "allocate"],
    "allocation.design": ["Design", "design"],
    "analysis.api": ["analyze"],
    "analysis.inverse": ["Requirement", "least_samples", "least_snr"],
    "analysis.vote": ["Vote"],
    "io.scenario": ["Scenario", "load_scenario"],
    "kernels.api": ["digitize", "energy", "fuse", "quantize"],
    "laws.threshold_quantizer": ["ThresholdQuantizer"],
    "model.checks": ["FastfuseWarning", "InputError"],
    "model.fading": [
        "Ensemble",
        "Fading",
        "Nakagami",
        "PathLoss",
        "Rayleigh",
        "Rice",
        "Shadowing",
        "Swerling",
    ],
    "model.network": ["Network"],
    "model.noise": ["EstimatedNoise", "UncertainNoise"],
    "model.performance": ["Performance"],
    "model.quantization": ["AdditiveNoise", "UniformQuantizer"],
    "model.rule_names": ["RULES"],
    "model.rules": ["fusion_weights"],
    "recordings.api": ["detect"],
    "recordings.calibration": ["calibrate"],
    "recordings.detector": ["Detector"],
    "recordings.result": ["Detection"],
    "runs.api": ["simulate"],
    "runs.coverage": ["coverage"],
    "runs.sweeps": ["Sweep", "sweep"],
}

# The same names, for type checkers and editors. A test keeps the two lists equal.
if TYPE_CHECKING:
    from fastfuse.allocation.allocate import Allocation as Allocation
    from fastfuse.allocation.allocate import allocate as allocate
    from fastfuse.allocation.design import Design as Design
    from fastfuse.allocation.design import design as design
    from fastfuse.analysis.api import analyze as analyze
    from fastfuse.analysis.inverse import Requirement as Requirement
    from fastfuse.analysis.inverse import least_samples as least_samples
    from fastfuse.analysis.inverse import least_snr as least_snr
    from fastfuse.analysis.vote import Vote as Vote
    from fastfuse.io.scenario import Scenario as Scenario
    from fastfuse.io.scenario import load_scenario as load_scenario
    from fastfuse.kernels.api import digitize as digitize
    from fastfuse.kernels.api import energy as energy
    from fastfuse.kernels.api import fuse as fuse
    from fastfuse.kernels.api import quantize as quantize
    from fastfuse.laws.threshold_quantizer import ThresholdQuantizer as ThresholdQuantizer
    from fastfuse.model.checks import FastfuseWarning as FastfuseWarning
    from fastfuse.model.checks import InputError as InputError
    from fastfuse.model.fading import Ensemble as Ensemble
    from fastfuse.model.fading import Fading as Fading
    from fastfuse.model.fading import Nakagami as Nakagami
    from fastfuse.model.fading import PathLoss as PathLoss
    from fastfuse.model.fading import Rayleigh as Rayleigh
    from fastfuse.model.fading import Rice as Rice
    from fastfuse.model.fading import Shadowing as Shadowing
    from fastfuse.model.fading import Swerling as Swerling
    from fastfuse.model.network import Network as Network
    from fastfuse.model.noise import EstimatedNoise as EstimatedNoise
    from fastfuse.model.noise import UncertainNoise as UncertainNoise
    from fastfuse.model.performance import Performance as Performance
    from fastfuse.model.quantization import AdditiveNoise as AdditiveNoise
    from fastfuse.model.quantization import UniformQuantizer as UniformQuantizer
    from fastfuse.model.rule_names import RULES as RULES
    from fastfuse.model.rules import fusion_weights as fusion_weights
    from fastfuse.recordings.api import detect as detect
    from fastfuse.recordings.calibration import calibrate as calibrate
    from fastfuse.recordings.detector import Detector as Detector
    from fastfuse.recordings.result import Detection as Detection
    from fastfuse.runs.api import simulate as simulate
    from fastfuse.runs.coverage import coverage as coverage
    from fastfuse.runs.sweeps import Sweep as Sweep
    from fastfuse.runs.sweeps import sweep as sweep
else:
    _homes = {name: f"fastfuse.{module}" for module, names in _PUBLIC.items() for name in names}
    __all__ = sorted([*_homes, "get_include"])
    __getattr__, __dir__ = _lazy.on_first_use(globals(), _homes)

_moved.keep_old_names()


def get_include() -> str:
    """The folder to put on Cython's `include_path`, for `from fastfuse cimport capi`."""
    return _os.path.dirname(_os.path.dirname(__file__))
