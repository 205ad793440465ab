"""The least signal, and the least time, that a detector needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from fastfuse.analysis.exact import DEFAULT_RTOL, ExactRoc
from fastfuse.analysis.review import review
from fastfuse.analysis.vote import Vote
from fastfuse.laws.compile import compile_named
from fastfuse.laws.system import System
from fastfuse.model import checks
from fastfuse.model.changes import following, with_mean_snr
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import Criterion, criterion_of
from fastfuse.model.network import (
    MAX_SAMPLES,
    MAX_SNR_DB,
    Network,
    check_assumed,
    known_snr,
    mean_snr,
)
from fastfuse.model.performance import DEFAULT_PFA, Performance
from fastfuse.model.quantization import Quantizer, Reporting
from fastfuse.model.record import Record
from fastfuse.numerics.roots import least_index

_STEPS_PER_DB = 1000
_LEAST_DB = -200
_SAFETY = 0.002  # of a step, added to an interpolated SNR so that it errs on the side that reaches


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


def check_rates(pd: float, pfa: float, randomize: bool = False) -> tuple[float, Criterion]:
    """A Pd that takes some signal to reach, and the criterion of its Pfa."""
    pd, pfa = checks.probability("pd", pd), checks.probability("pfa", pfa)
    if pd <= pfa:
        raise InputError(f"pd must be above pfa, which a guess reaches; got {pd:g} and {pfa:g}")
    return pd, criterion_of(pfa, None, randomize)


def margin(result: Performance, pd: float) -> float:
    """How far a result is beyond `pd`, in the deviations of a Gaussian. Negative if it is short.

    On that scale Pd is nearly linear in the SNR, which makes a search quick. The margin is never
    0, so that its sign always says whether `pd` is reached, and never infinite. Where the bounds
    are too wide for an estimate, the lower one counts.
    """
    detected, missed = result.pd, result.pmiss
    if np.isnan(detected) and result.pd_interval is not None:
        detected, missed = result.pd_interval[0], 1 - result.pd_interval[0]
    reached = ndtri(detected) if detected < 0.5 else -ndtri(missed)
    distance = float(np.clip(abs(reached - ndtri(pd)), 1e-12, 10))
    return distance if detected >= pd else -distance


class _Candidate(NamedTuple):
    net: Network
    quantizer: Quantizer
    assumed: Network | None


class _Search:
    """For the least number from which `candidate` makes a detector that reaches `pd`."""

    def __init__(
        self,
        candidate: Callable[[Any], _Candidate],
        rule: str | Vote,
        pd: float,
        criterion: Criterion,
        threads: int | None,
    ) -> None:
        self.candidate, self.rule, self.pd, self.criterion = candidate, rule, pd, criterion
        self.threads = threads
        self._results: dict[float, Performance] = {}

    def _system(self, candidate: _Candidate) -> System:
        return compile_named(candidate.net, self.rule, candidate.quantizer, candidate.assumed)

    def _margin(self, number: float) -> float:
        if number not in self._results:
            roc = ExactRoc(self._system(self.candidate(number)), threads=self.threads)
            self._results[number] = self.criterion.answer(roc)
        return margin(self._results[number], self.pd)

    def least(self, start: int, step: int, limits: range, name: str) -> int:
        """The least whole number within `limits`. `name` says what it counts, for an error."""
        found = least_index(self._margin, min(max(start, limits[0]), limits[-1]), step, limits)
        if found is None:
            last, best = self.candidate(limits[-1]), max(r.pd for r in self._results.values())
            raise InputError(
                f"pd={self.pd:g} is out of reach at any {name}: the limit is "
                f"{self._results[limits[-1]].pd:.4g}, and the most found is {best:.4g}. "
                + _obstacle(last.net, last.quantizer)
            )
        return found

    def refined(self, least: int) -> float:
        """A fraction under the least whole number, by interpolation, if that reaches `pd` too."""
        deficit, surplus = -self._margin(least - 1), self._margin(least)
        between = least - max(surplus / (deficit + surplus) - _SAFETY, 0)
        return between if self._margin(between) > 0 else least

    def requirement(self, number: float) -> Requirement:
        """The result for a number that was tried, with its warnings."""
        found, result = self.candidate(number), self._results[number]
        self._system(found).warn_if_saturated()
        review(self.criterion, result, str(self.rule), DEFAULT_RTOL, found.assumed is None)
        snr_db = 10 * math.log10(known_snr(found.net, "a requirement").mean())
        return Requirement(snr_db, found.net.samples, found.net, found.quantizer, result)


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


def _needed_samples(net: Network, pd: float, pfa: float) -> float:
    """The N that Gaussian energies would need, at which a search starts.

    With ν real degrees of freedom, their deflection Φ⁻¹(Pd) − Φ⁻¹(Pfa) is √(ν·Σξ²/2).
    """
    snr, deflection = np.asarray(mean_snr(net)), float(ndtri(pd) - ndtri(pfa))
    degrees = 2 * max(deflection**2, 1e-30) / max(float(snr @ snr), 1e-100)
    return degrees / (2 if net.complex_samples else 1)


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
    pd, criterion = check_rates(pd, pfa, randomize)
    unit = with_mean_snr(net, 0)
    # The N that is needed falls as the square of the SNR.
    start = 5 * math.log10(_needed_samples(unit, pd, criterion.values[0]) / net.samples)
    highest = MAX_SNR_DB - 10 * math.log10(known_snr(unit, "least_snr").max()) - 0.01

    def candidate(steps: float) -> _Candidate:
        return _Candidate(with_mean_snr(net, steps / _STEPS_PER_DB), quantizer, assumed)

    search = _Search(candidate, rule, pd, criterion, threads)
    limits = range(_LEAST_DB * _STEPS_PER_DB, int(highest * _STEPS_PER_DB))
    least = search.least(round(start * _STEPS_PER_DB), _STEPS_PER_DB, limits, "SNR")
    return search.requirement(search.refined(least) if least > limits[0] else least)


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
    pd, criterion = check_rates(pd, pfa, randomize)
    Reporting.of(quantizer, net.sensors)
    if not known_snr(net, "least_samples").any():
        raise InputError("snr is 0 at every sensor, so no number of samples detects the signal")
    start = int(min(_needed_samples(net, pd, criterion.values[0]), MAX_SAMPLES))

    def candidate(samples: int) -> _Candidate:
        moved = following(quantizer, assumed or net, samples) if follow_range else quantizer
        believed = assumed and assumed.replace(samples=samples)
        return _Candidate(net.replace(samples=samples), moved, believed)

    # A range that stays suits only an N near its own, so the search starts there.
    start = start if follow_range or quantizer is None else net.samples
    search = _Search(candidate, rule, pd, criterion, threads)
    limits = range(1, MAX_SAMPLES + 1)
    return search.requirement(search.least(start, start // 3 + 1, limits, "number of samples"))
