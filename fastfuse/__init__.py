"""Fast, true detection performance of quantized sensor fusion.

The names in `__all__` are the public interface. The submodules are private.
"""

import os as _os
from typing import TYPE_CHECKING

from fastfuse import _lazy, _moved

__version__ = "0.2.0"

# A line here makes a name public. Its module is imported when the name is first used.
if TYPE_CHECKING:
    from fastfuse.allocation.allocate import Allocation as Allocation
    from fastfuse.allocation.allocate import allocate as allocate
    from fastfuse.allocation.design import Design as Design
    from fastfuse.allocation.design import design as design
    from fastfuse.analysis.api import analyze as analyze
    from fastfuse.analysis.inverse import Requirement as Requirement
    from fastfuse.analysis.inverse import least_samples as least_samples
    from fastfuse.analysis.inverse import least_snr as least_snr
    from fastfuse.detection.api import detect as detect
    from fastfuse.detection.calibration import calibrate as calibrate
    from fastfuse.detection.detector import Detector as Detector
    from fastfuse.detection.result import Detection as Detection
    from fastfuse.io.scenario import Scenario as Scenario
    from fastfuse.io.scenario import load_scenario as load_scenario
    from fastfuse.kernels.api import digitize as digitize
    from fastfuse.kernels.api import energy as energy
    from fastfuse.kernels.api import fuse as fuse
    from fastfuse.kernels.api import quantize as quantize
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
    from fastfuse.model.quantizers import AdditiveNoise as AdditiveNoise
    from fastfuse.model.quantizers import ThresholdQuantizer as ThresholdQuantizer
    from fastfuse.model.quantizers import UniformQuantizer as UniformQuantizer
    from fastfuse.model.rule_names import RULES as RULES
    from fastfuse.model.rules import fusion_weights as fusion_weights
    from fastfuse.model.votes import Vote as Vote
    from fastfuse.runs.api import simulate as simulate
    from fastfuse.runs.coverage import coverage as coverage
    from fastfuse.runs.sweeps import Sweep as Sweep
    from fastfuse.runs.sweeps import sweep as sweep
else:
    _homes = _lazy.imports_for_type_checkers(__spec__)
    __all__ = sorted([*_homes, "get_include"])
    __getattr__, __dir__ = _lazy.on_first_use(globals(), _homes)

_moved.keep_old_names()


def get_include() -> str:
    """The folder to put on Cython's `include_path`, for `from fastfuse cimport capi`."""
    return _os.path.dirname(_os.path.dirname(__file__))
