"""True rates with numerical bounds: by enumeration where it can, else on lattices."""

from functools import partial

import numpy as np

from fastfuse.analysis.enumeration import enumerate_atoms
from fastfuse.analysis.refine import FLOOR, Tails
from fastfuse.kernels.machine import thread_count
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats, Ints, warn
from fastfuse.model.performance import Performance, Request

DEFAULT_RTOL = 0.02


def _falling(rates: Floats, order: Ints) -> Floats:
    """Rows low, estimate, high, made monotone: different lattices may have served neighbours."""
    low, estimate, high = rates[:, order]
    low, high = np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)
    result = np.empty_like(rates)
    result[:, order] = low, np.minimum.accumulate(np.clip(estimate, low, high)), high
    return result


class Exact:
    """The law of one statistic. Rates come as rows: low, estimate and high."""

    def __init__(
        self, statistic: Statistic, rtol: float = DEFAULT_RTOL, threads: int | None = None
    ) -> None:
        self.statistic = statistic
        self._tails = partial(Tails, statistic, rtol=rtol, threads=thread_count(threads))
        self.atoms = enumerate_atoms(statistic)

    def _at(self, threshold: Floats, hypothesis: int) -> tuple[Floats, Floats]:
        untied = self.statistic.untied(threshold)
        if self.atoms is not None:
            return self.atoms.rates(untied, hypothesis, self.statistic.active.size)
        return self._tails(hypothesis).rates(untied, False)[1:]

    def null(self, request: Request) -> tuple[Floats, Floats]:
        """The thresholds of a request, and their false-alarm rates."""
        if request.by_pfa and self.atoms is None:
            threshold, pfa, _ = self._tails(0).rates(request.values, True)
            close = np.abs(pfa[1] - request.values) < 1e-9 * request.values
            pfa[1] = np.where(close, np.clip(request.values, pfa[0], pfa[2]), pfa[1])
        else:
            threshold = request.values
            if request.by_pfa and self.atoms is not None:
                threshold = self.atoms.thresholds(request.values)
            pfa = self._at(threshold, 0)[0]
        return threshold, _falling(pfa, np.argsort(threshold))

    def performance(self, request: Request) -> Performance:
        """All rates."""
        threshold, pfa = self.null(request)
        (pd, pmiss), order = self._at(threshold, 1), np.argsort(threshold)
        rates = pfa, _falling(pd, order), _falling(pmiss, order[::-1])
        estimates = rates[0][1], rates[1][1], rates[2][1]
        return request.answer("exact", threshold, estimates, [(r[0], r[2]) for r in rates])


def warn_if_loose(rtol: float, result: Performance) -> None:
    """Warn of the first pair of bounds that lie further apart than `rtol`."""
    for name in ("pfa", "pd", "pmiss"):
        low, high = np.reshape(getattr(result, f"{name}_interval") or (0, 0), (2, -1))
        if (loose := np.flatnonzero(high > np.maximum(low * (1 + rtol), FLOOR))).size:
            warn(
                f"rtol={rtol:g} was not met within the limits on work: {name} is only known to "
                f"lie between {low[loose[0]]:.6g} and {high[loose[0]]:.6g}. Raise rtol, or move "
                "a threshold that lies on a likely value of the statistic"
            )
            return
