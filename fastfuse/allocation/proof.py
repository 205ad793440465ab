"""What is proved about all designs: bounds on their Pd, and on the power that a Pd takes."""

import itertools
import math
import time
from functools import cached_property

import numpy as np

from fastfuse.allocation import shared
from fastfuse.allocation.branching import Search
from fastfuse.allocation.designer import RULE, Designer, Judged
from fastfuse.allocation.relaxation import Node, Relaxation
from fastfuse.allocation.sensors import Sensors
from fastfuse.analysis.exact import DEFAULT_RTOL, ExactRoc
from fastfuse.laws.compile import compile_system
from fastfuse.model.criteria import criterion_of

BUDGET_STEP = 1.005

_CLOSE_ROUNDS = 30  # of search, to refute a budget that is short of `pd` by less than the gap
_ROUGH_GAP = 0.02  # finer grids are lost on a bound that rounds shared gains up


class Prover:
    """It shows the designer what its searches come across. Deadlines are by `time.monotonic`."""

    def __init__(self, designer: Designer, gap: float) -> None:
        self.designer, self.sensors, self.gap = designer, designer.sensors, gap
        self.independent = designer.system.observation.independent

    @cached_property
    def _cases(self) -> list[tuple[float, Sensors]]:
        net, pfa = self.sensors.net, self.sensors.pfa
        if self.independent:
            return [(1.0, self.sensors)]
        return [(p, Sensors.of(net, laws, pfa, 1, _ROUGH_GAP)) for p, laws in shared.cases(net)]

    def _mean(self, bounds: list[float]) -> float:
        missed = sum(p * (1 - bound) for (p, _), bound in zip(self._cases, bounds, strict=True))
        return min(1 - missed * (1 - 1e-12), 1.0)

    @cached_property
    def _unquantized(self) -> list[float]:
        everyone = np.ones(self.sensors.index.size, bool)
        return [Relaxation(case, 0, everyone, self.gap).unquantized() for _, case in self._cases]

    @cached_property
    def pd_bound(self) -> float:
        """For any budget."""
        net, pfa = self.sensors.net, self.sensors.pfa
        observation = self.designer.system.observation
        if not self.independent or observation.nominal() is not observation:
            return self._mean(self._unquantized)
        # Neyman and Pearson's test on the energies bounds every test with no more false alarms.
        ideal = compile_system(net.replace(bit_error=0), RULE)
        criterion = criterion_of(pfa + DEFAULT_RTOL * min(pfa, (1 - pfa) / 2))
        result = criterion.answer(ExactRoc(ideal, threads=self.designer.threads))
        # Where all reports may be lost, S has an atom, and only a randomised test spends the Pfa.
        if not result.pd_interval or not result.pfa_interval or result.pfa_interval[0] < pfa:
            return self._mean(self._unquantized)
        return float(result.pd_interval[1])

    def _search(
        self, budget: float, near: Judged, deadline: float, pd: float | None
    ) -> tuple[float, str]:
        """Lower the bound to within the gap of the best design, or else to under `pd`."""
        heard = near.bits[self.sensors.index] > 0

        def enough() -> float:
            if pd is not None:
                return math.nextafter(pd, 0)
            return float((self.designer.best(budget) or near).performance.pd) + self.gap

        if self.pd_bound <= enough() or time.monotonic() >= deadline:
            return self.pd_bound, "closed" if self.pd_bound <= enough() else "time_limit"
        if not self.independent:
            bounds = []
            for (_, case), ideal in zip(self._cases, self._unquantized, strict=True):
                relaxation = Relaxation(case, budget, heard, _ROUGH_GAP)
                search = Search(relaxation, lambda: 0, lambda node: None, deadline)
                search.bound_root()
                bounds.append(min(search.bound, ideal))
            return self._mean(bounds), "closed"
        relaxation = Relaxation(self.sensors, budget, heard, self.gap)

        def consider(node: Node) -> None:
            self.designer.consider(relaxation, node)

        rounds = itertools.count()

        def settle(wanted: float, floor: float) -> float:
            if pd is not None:
                margin = self.gap if next(rounds) > _CLOSE_ROUNDS else 0
                return wanted if floor + margin <= wanted else 1.0
            return wanted if floor <= wanted else floor + max(self.gap, floor - wanted) / 2

        search = Search(relaxation, enough, consider, deadline, settle)
        status = search.run(self.designer.threads)
        return min(search.bound, self.pd_bound), status

    def budget_bound(self, budget: float, near: Judged, deadline: float) -> tuple[float, str]:
        """A bound on Pd within a budget, and the status if that is not within the gap."""
        bound, status = self._search(budget, near, deadline, None)
        if not self.independent:
            return bound, "shared_fading"
        return bound, "precision_limit" if status == "closed" else status

    def least_power(self, pd: float, reaching: Judged, deadline: float) -> float:
        """A power under which no design reaches `pd`, by bisection under that of one that does."""
        low, high = float(self.sensors.costs[:, 1].min()), float(reaching.power.sum())
        trial = max(0.8 * high, math.sqrt(low * high))
        while high > low * BUDGET_STEP and (now := time.monotonic()) < deadline:
            # A search that is near the truth is slow, so none may take all the time.
            if self._search(trial, reaching, now + (deadline - now) / 3, pd)[0] < pd:
                low, trial = trial, math.sqrt(trial * high)
            else:
                high, trial = trial, max(trial * (trial / high) ** 2, math.sqrt(low * trial))
        return low
