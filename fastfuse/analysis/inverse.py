"""The least signal, and the least time, that a detector needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from fastfuse.analysis.api import engine, statistic_of
from fastfuse.analysis.exact import DEFAULT_RTOL
from fastfuse.analysis.review import review
from fastfuse.analysis.vote import Vote
from fastfuse.model import checks
from fastfuse.model.changes import following, with_mean_snr
from fastfuse.model.checks import InputError
from fastfuse.model.network import (
    MAX_SAMPLES,
    MAX_SNR_DB,
    Network,
    check_assumed,
    known_snr,
    mean_snr,
)
from fastfuse.model.performance import DEFAULT_PFA, Performance, Request
from fastfuse.model.quantization import Quantizer, Reporting
from fastfuse.model.record import Record

_STEPS_PER_DB = 1000
_LEAST_DB = -200


@dataclass(frozen=True, eq=False, repr=False)
class Requirement(Record):
    """A detector that just reaches a target.

    Attributes:
        snr_db, samples: The mean of the linear `snr`, in dB, and N of `network`.
        performance: Exact.
    """

    snr_db: float
    samples: int
    network: Network
    quantizer: Quantizer
    performance: Performance


def check_rates(pd: float, pfa: float, randomize: bool = False) -> tuple[float, Request]:
    """A Pd that takes some signal to reach, and the request for its Pfa."""
    pd, pfa = checks.probability("pd", pd), checks.probability("pfa", pfa)
    if pd <= pfa:
        raise InputError(f"pd must be above pfa, which a guess reaches; got {pd:g} and {pfa:g}")
    return pd, Request.of(pfa, None, randomize)


def margin(result: Performance, pd: float) -> float:
    """How far a result is beyond `pd`, in the deviations of a Gaussian. Negative if it is short."""
    reached = ndtri(result.pd) if result.pd < 0.5 else -ndtri(result.pmiss)
    distance = float(np.clip(abs(reached - ndtri(pd)), 1e-12, 10))
    return distance if result.pd >= pd else -distance


def least_index(excess: Callable[[int], float], start: int, step: int, limits: range) -> int | None:
    """An index whose excess is positive, just after one whose excess is not, if there is one."""
    low = high = start
    while excess(high) < 0:
        if high == limits[-1]:
            return None
        low, high, step = high, min(high + step, limits[-1]), 2 * step
    while excess(low) > 0:
        if low == limits[0]:
            return low
        low, high, step = max(low - step, limits[0]), low, 2 * step
    # The Illinois rule: interpolate, and halve the weight of an end that stays.
    below, above, moved = -excess(low), excess(high), 0
    while high - low > 1:
        index = min(max(low + round((high - low) * below / (below + above)), low + 1), high - 1)
        if (found := excess(index)) > 0:
            high, above, below, moved = index, found, below / (2 if moved > 0 else 1), 1
        else:
            low, below, above, moved = index, -found, above / (2 if moved < 0 else 1), -1
    return high


Built = tuple[Network, Quantizer, Network | None]  # the last is the one assumed


class _Search:
    """Among the detectors that `build` makes of whole numbers."""

    def __init__(
        self,
        build: Callable[[Any], Built],
        rule: str | Vote,
        pd: float,
        request: Request,
        threads: int | None,
    ) -> None:
        self.build, self.rule, self.pd, self.request, self.best = build, rule, pd, request, 0.0

        @cache
        def performance(index: float) -> Performance:
            net, quantizer, assumed = build(index)
            return engine(net, rule, quantizer, DEFAULT_RTOL, threads, assumed).performance(request)

        self.performance = performance

    def _excess(self, index: float) -> float:
        self.best = max(self.best, self.performance(index).pd)
        return margin(self.performance(index), self.pd)

    def least(
        self, start: int, step: int, limits: range, name: str, whole: bool = True
    ) -> Requirement:
        index: float | None = least_index(
            self._excess, min(max(start, limits[0]), limits[-1]), step, limits
        )
        if not whole and index is not None and index > limits[0]:
            short, spare = -self._excess(index - 1), self._excess(index)
            between = index - max(spare / (short + spare) - 0.002, 0)
            index = between if self._excess(between) > 0 else index
        net, quantizer, assumed = self.build(limits[-1] if index is None else index)
        if index is None:
            raise InputError(
                f"pd={self.pd:g} is out of reach at any {name}: the limit is "
                f"{self.performance(limits[-1]).pd:.4g}, and the most found is {self.best:.4g}. "
                + _obstacle(net, quantizer)
            )
        statistic_of(net, self.rule, quantizer, assumed).warn_if_saturated()
        review(self.request, self.performance(index), DEFAULT_RTOL, assumed is None)
        snr_db = 10 * math.log10(known_snr(net, name).mean())
        return Requirement(snr_db, net.samples, net, quantizer, self.performance(index))


def _obstacle(net: Network, quantizer: Quantizer) -> str:
    """What is likely to hold a Pd down."""
    causes = {
        "the quantizer's bits or range": quantizer is not None,
        "the link's errors and losses": net.loss.any() or net.bit_error.any(),
        "deep fades": net.fading is not None,
        net.noise.obstacle() if net.noise else "": net.noise is not None,
    }
    named = " and ".join(cause for cause, present in causes.items() if present)
    return f"It is held down by {named or 'the rule'}; change that, or raise pfa"


def _needed_samples(net: Network, pd: float, request: Request) -> float:
    """The N that Gaussian energies would need: where a search starts."""
    snr, deflection = np.asarray(mean_snr(net)), float(ndtri(pd) - ndtri(request.values[0])) ** 2
    return 2 * max(deflection, 1e-30) / max(float(snr @ snr), 1e-100) / (1 + net.complex_samples)


def least_snr(
    net: Network,
    rule: str | Vote = "optimal",
    quantizer: Quantizer = None,
    pfa: float = DEFAULT_PFA,
    *,
    pd: float,
    threads: int | None = None,
    assumed: Network | None = None,
    randomize: bool = False,
) -> Requirement:
    """The least mean SNR, to 0.001 dB or better, at which the exact Pd reaches `pd`.

    The noise stays, and the SNRs keep their ratios. A network without SNRs gets equal ones. An
    `assumed` network stays as it is.

    >>> round(least_snr(Network(noise_var=1, sensors=4), "linear", pfa=1e-3, pd=0.9).snr_db, 1)
    1.4
    """
    check_assumed(net, assumed)
    pd, request = check_rates(pd, pfa, randomize)
    unit = with_mean_snr(net, 0)
    start = 5 * math.log10(_needed_samples(unit, pd, request) / net.samples)
    highest = MAX_SNR_DB - 10 * math.log10(known_snr(unit, "least_snr").max()) - 0.01

    def build(index: float) -> Built:
        return with_mean_snr(net, index / _STEPS_PER_DB), quantizer, assumed

    search = _Search(build, rule, pd, request, threads)
    limits = range(_LEAST_DB * _STEPS_PER_DB, int(highest * _STEPS_PER_DB))
    return search.least(round(start * _STEPS_PER_DB), _STEPS_PER_DB, limits, "SNR", whole=False)


def least_samples(
    net: Network,
    rule: str | Vote = "optimal",
    quantizer: Quantizer = None,
    pfa: float = DEFAULT_PFA,
    *,
    pd: float,
    follow_range: bool = True,
    threads: int | None = None,
    assumed: Network | None = None,
    randomize: bool = False,
) -> Requirement:
    """The least N at which the exact Pd reaches `pd`.

    `quantizer` is the one for `net.samples`. With `follow_range`, its edges stay as many standard
    deviations from the mean noise energy as they are there. An `assumed` network gets each N too.

    >>> least_samples(Network(noise_var=1, snr_db=-10, sensors=4), "linear", pd=0.9).samples
    361
    """
    check_assumed(net, assumed)
    pd, request = check_rates(pd, pfa, randomize)
    Reporting.of(quantizer, net.sensors)
    if not known_snr(net, "least_samples").any():
        raise InputError("snr is 0 at every sensor, so no number of samples detects the signal")
    start = int(min(_needed_samples(net, pd, request), MAX_SAMPLES))

    def build(samples: int) -> Built:
        moved = following(quantizer, assumed or net, samples) if follow_range else quantizer
        return net.replace(samples=samples), moved, assumed and assumed.replace(samples=samples)

    # A range that stays suits only an N near its own, so the search starts there.
    start = start if follow_range or quantizer is None else net.samples
    search = _Search(build, rule, pd, request, threads)
    return search.least(start, start // 3 + 1, range(1, MAX_SAMPLES + 1), "number of samples")
