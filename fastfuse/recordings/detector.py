"""`Detector`."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.exact import ExactRoc
from fastfuse.analysis.vote import Vote
from fastfuse.kernels import api as kernels
from fastfuse.kernels.tiles import blocks
from fastfuse.laws.compile import compile_named
from fastfuse.laws.system import System
from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model import checks
from fastfuse.model.checks import InputError, warn
from fastfuse.model.criteria import criterion_of, warn_if_never_fires
from fastfuse.model.network import MAX_SAMPLES, Network, check_network, real_form, with_degrees
from fastfuse.model.quantization import AdditiveNoise, UniformQuantizer
from fastfuse.model.record import Record
from fastfuse.model.rules import find_rule
from fastfuse.model.voting import is_vote
from fastfuse.numerics.arrays import Floats

DEFAULT_PFA = 1e-3
MIN_DEGREES = 0.2  # with fewer, energies that matter would underflow

_BLOCK = 1 << 20  # energies at a time

RealQuantizer = UniformQuantizer | ThresholdQuantizer | None


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Detector(Record):
    """Energy, quantization, fusion and the decision, on samples of shape (..., M, N).

    Args:
        net: The sensors. Only some rules need their SNR. The threshold allows for their `loss` and
            `bit_error`, which are not applied to data, so fusing data then gives a warning.
        rule, quantizer: As for `analyze`. The quantizer must be a real one, or None.
        pfa: The false-alarm rate to set the exact threshold for, 1e-3 by default.
        threshold: In place of `pfa`.
        degrees: The real degrees of freedom of a noise energy, for all sensors or for each,
            where the noise is not white. `calibrate` measures them.

    Attributes:
        threshold, pfa: The threshold, and its exact false-alarm rate. For a vote, the statistic is
            the k-th largest T/(Nσ²), so that `threshold` is the local one.

    >>> detector = Detector(Network(noise_var=[1, 1], samples=4), "linear-equal")
    >>> detector.decide([np.ones((2, 4)), np.full((2, 4), 3)])
    array([False,  True])
    """

    network: Network
    rule: str | Vote
    quantizer: RealQuantizer
    threshold: float
    pfa: float
    degrees: float | Floats

    if TYPE_CHECKING:  # not a field
        _system: System

    def __init__(
        self,
        net: Network,
        rule: str | Vote = "linear",
        quantizer: RealQuantizer = None,
        pfa: float | None = None,
        *,
        threshold: float | None = None,
        degrees: ArrayLike | None = None,
    ) -> None:
        check_network(net)
        if isinstance(quantizer, AdditiveNoise):
            raise InputError("AdditiveNoise is a model and quantizes no data; use UniformQuantizer")
        criterion = criterion_of(
            DEFAULT_PFA if pfa is None and threshold is None else pfa, threshold
        )
        if criterion.shape:
            raise InputError(f"a Detector has one pfa or threshold; got {criterion.values.size}")
        if net.snr is None and not is_vote(rule):
            find_rule(net, str(rule))  # refuses a rule that needs the SNR, for which 0 stands in
        if degrees is None:
            degrees = real_form(net)[0]
        else:
            degrees = checks.bounded("degrees", degrees, MIN_DEGREES, 2 * MAX_SAMPLES)
            checks.per_sensor("degrees", degrees, net.sensors)
        self._set(network=net, rule=rule, quantizer=quantizer, degrees=degrees)
        self._set(_system=self._compiled())
        self._system.warn_if_saturated()
        roc = ExactRoc(self._system)
        tests = criterion.choose(roc)
        pfa_bounds = criterion.rounded_pfa(roc, roc.false_alarms(tests))
        warn_if_never_fires(criterion, pfa_bounds)
        self._set(threshold=tests.threshold[0], pfa=pfa_bounds.estimate[0])

    def _compiled(self) -> System:
        model = self.network.replace(snr=0) if self.network.snr is None else self.network
        if np.any(self.degrees != real_form(model)[0]):
            model = with_degrees(model, self.degrees)
        return compile_named(model, self.rule, self.quantizer)

    def __getstate__(self) -> dict[str, Any]:
        return self._items()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._set(_system=self._compiled())

    def _warn_of_link(self) -> None:
        net = self.network
        if np.any(net.loss) or np.any(net.bit_error):
            warn(
                "the detector's threshold and pfa expect the network's link, with its loss and "
                "bit_error, but these data are fused as if every report arrived intact, so the "
                "false-alarm rate will differ. For such data use "
                "Detector(net.replace(loss=0, bit_error=0), ...). To apply the link, flip the "
                "codes' bits and add 0 for each lost report yourself, or use simulate"
            )

    def _fused(self, energies: Floats, out: Floats | None, threads: int | None) -> Any:
        return self._system.rule.of_data(self._system, energies, out, threads)

    def fuse(
        self, energies: ArrayLike, *, out: Floats | None = None, threads: int | None = None
    ) -> Any:
        """The statistic of energies of shape (..., M). A censored sensor's are not looked at."""
        observations = kernels.numbers("energies", energies, "biuf")
        if observations.shape[-1:] != (self.network.sensors,):
            raise InputError(
                f"energies must have shape (..., {self.network.sensors}); got {observations.shape}"
            )
        self._warn_of_link()
        return self._fused(observations.astype(np.float64, copy=False), out, threads)

    def statistic(self, x: ArrayLike, *, threads: int | None = None) -> Any:
        """S for each trial, in blocks, so `x` may be memory-mapped. NaN samples give NaN."""
        net, samples = self.network, kernels.numbers("x", x, "biufc")
        if samples.shape[-2:] != (net.sensors, net.samples):
            raise InputError(
                f"x must have shape (..., M, N) = (..., {net.sensors}, {net.samples}); "
                f"got {samples.shape}"
            )
        if np.iscomplexobj(samples) != net.complex_samples:
            raise InputError(
                f"x has dtype {samples.dtype}, but the network has "
                f"complex_samples={net.complex_samples}; the threshold depends on that"
            )
        self._warn_of_link()
        result = np.empty(samples.shape[:-2])
        for block in blocks(result.shape, max(_BLOCK // net.sensors, 1)):
            part = samples[block]
            energies = kernels.energy(part, out=np.empty(part.shape[:-1]), threads=threads)
            result[block] = self._fused(energies, None, threads)
        return result[()]

    def decide(self, x: ArrayLike, *, threads: int | None = None) -> Any:
        """True for each trial that holds a signal. NaN samples allow no decision, and raise."""
        statistic = self.statistic(x, threads=threads)
        if np.isnan(statistic).any():
            trial = tuple(np.argwhere(np.isnan(np.atleast_1d(statistic)))[0].tolist())
            raise InputError(f"x has NaN samples in trial {trial}; `statistic` gives NaN there")
        return statistic > firing_level(self)


def with_threshold(detector: Detector, threshold: float, pfa: float) -> Detector:
    """A copy whose threshold and false-alarm rate were measured, not derived from its network."""
    measured = copy.copy(detector)
    measured._set(threshold=threshold, pfa=pfa)
    return measured


def firing_level(detector: Detector) -> float:
    """The threshold, raised so that S does not pass it by rounding alone."""
    return float(detector._system.untied(np.array(detector.threshold)))
