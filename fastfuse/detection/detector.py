"""`Detector`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.exact import Exact
from fastfuse.kernels import api as kernels
from fastfuse.kernels.tiles import blocks
from fastfuse.laws.statistic import Statistic
from fastfuse.model import checks
from fastfuse.model.checks import Floats, InputError
from fastfuse.model.network import MAX_SAMPLES, Network, real_form, with_degrees
from fastfuse.model.performance import Request
from fastfuse.model.quantizers import AdditiveNoise, UniformQuantizer
from fastfuse.model.record import Record
from fastfuse.model.rules import find_rule

DEFAULT_PFA = 1e-3
MIN_DEGREES = 0.2  # with fewer, energies that matter would underflow

_BLOCK = 1 << 20  # energies at a time


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Detector(Record):
    """Energy, quantization, fusion and the decision, on samples of shape (..., M, N).

    Args:
        net: The sensors. Only some rules need their SNR.
        rule, quantizer: As for `analyze`. The quantizer must be a real one, or None.
        pfa: The false-alarm rate to set the exact threshold for, 1e-3 by default.
        threshold: In place of `pfa`.
        degrees: The real degrees of freedom of a noise energy, where the noise is not white.
            `calibrate` measures them.

    Attributes:
        threshold, pfa: The threshold, and its exact false-alarm rate.

    >>> detector = Detector(Network(noise_var=[1, 1], samples=4), "linear-equal")
    >>> detector.decide([np.ones((2, 4)), np.full((2, 4), 3)])
    array([False,  True])
    """

    network: Network
    rule: str
    quantizer: UniformQuantizer | None
    threshold: float
    pfa: float
    degrees: float

    if TYPE_CHECKING:  # not a field
        _law: Statistic

    def __init__(
        self,
        net: Network,
        rule: str = "linear",
        quantizer: UniformQuantizer | None = None,
        pfa: float | None = None,
        *,
        threshold: float | None = None,
        degrees: float | None = None,
    ) -> None:
        find_rule(net, rule)
        if isinstance(quantizer, AdditiveNoise):
            raise InputError("AdditiveNoise is a model and quantizes no data; use UniformQuantizer")
        request = Request.of(DEFAULT_PFA if pfa is None and threshold is None else pfa, threshold)
        if request.shape:
            raise InputError(f"a Detector has one pfa or threshold; got {request.values.size}")
        model = net.replace(snr=0) if net.snr is None else net
        if degrees is not None:
            model = with_degrees(
                model, checks.number("degrees", degrees, MIN_DEGREES, 2 * MAX_SAMPLES)
            )
        law = Statistic(model, rule, quantizer)
        law.warn_if_saturated()
        thresholds, rates = Exact(law).null(request)
        if request.by_pfa and rates[2, 0] < 1e-200 < request.values[0]:
            checks.warn(
                f"no value of the statistic is as rare as pfa={request.values[0]:g}, so the "
                "detector never fires. Raise pfa, or give the quantizer more bits or range"
            )
        self._set(network=net, rule=rule, quantizer=quantizer, degrees=real_form(model)[0])
        self._set(threshold=thresholds[0], pfa=rates[1, 0], _law=law)

    def _ratios(self, energies: Floats) -> Floats:
        law, ratios = self._law, np.zeros(energies.shape)
        for sensor in law.active:
            own, index = energies[..., sensor], np.array([sensor])
            known = np.isfinite(own)
            values = np.where(known, own, 0).ravel()
            if self.quantizer is None:
                terms = law.term(index, values)
            else:
                codes, place = np.unique(law.reporting.code(index, values), return_inverse=True)
                terms = law.cell_term(index, codes)[place]
            ratios[..., sensor] = np.where(known, terms.reshape(own.shape), own)
        return ratios

    def fuse(
        self, energies: ArrayLike, *, out: Floats | None = None, threads: int | None = None
    ) -> Any:
        """The statistic of energies of shape (..., M). A censored sensor's are not looked at."""
        law, reports = self._law, kernels.numbers("energies", energies, "biuf")
        if reports.shape[-1:] != (self.network.sensors,):
            raise InputError(
                f"energies must have shape (..., {self.network.sensors}); got {reports.shape}"
            )
        reports = reports.astype(np.float64, copy=False)
        if law.is_lrt:
            return kernels.fuse(self._ratios(reports), 1, out=out, threads=threads)
        if self.quantizer is not None:
            reports = kernels.quantize(reports, **vars(self.quantizer), threads=threads)
        heard = law.active if law.active.size < self.network.sensors else slice(None)
        centers = None if law.centers is None else law.centers[heard]
        return kernels.fuse(
            reports[..., heard], law.weights[heard], centers, out=out, threads=threads
        )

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
        result = np.empty(samples.shape[:-2])
        for block in blocks(result.shape, max(_BLOCK // net.sensors, 1)):
            part = samples[block]
            energies = kernels.energy(part, out=np.empty(part.shape[:-1]), threads=threads)
            result[block] = self.fuse(energies, threads=threads)
        return result[()]

    def decide(self, x: ArrayLike, *, threads: int | None = None) -> Any:
        """True for each trial that holds a signal. NaN samples allow no decision, and raise."""
        statistic = self.statistic(x, threads=threads)
        if np.isnan(statistic).any():
            trial = tuple(np.argwhere(np.isnan(np.atleast_1d(statistic)))[0].tolist())
            raise InputError(f"x has NaN samples in trial {trial}; `statistic` gives NaN there")
        return statistic > firing_level(self)


def firing_level(detector: Detector) -> float:
    """The threshold, raised so that S does not pass it by rounding alone."""
    return float(detector._law.untied(np.array(detector.threshold)))
