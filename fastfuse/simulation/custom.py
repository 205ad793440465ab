"""Users' own rules: native code draws the reports, and Numba runs the rule on each trial's.

Importing this module imports Numba.
"""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from fastfuse._ext.sampler import Sampler, Stop, Stream
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import InputError, show
from fastfuse.model.performance import Request
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.grid import FineGrid, Grid, ThresholdGrid
from fastfuse.simulation.law import Law
from fastfuse.simulation.plan import pilot_trials
from fastfuse.simulation.rule_key import rule_key
from fastfuse.simulation.streams import PADDING, blocks, cached_block, pilot_stream, stream

_TRIALS_TOGETHER = 8


@dataclass(frozen=True)
class CustomRule:
    """`apply(terms, heard, rows, values)` runs the rule on each column of `terms`."""

    name: str
    apply: Any


def _reason(error: Exception) -> str:
    lines = [line.strip() for line in re.sub(r"\x1b\[\d+m", "", str(error)).splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in nopython")]
    place = [line.rstrip(":") for line in lines if line.startswith("File ")]
    cause = " ".join(lines[:2] if lines and lines[0].endswith(":") else lines[:1])
    return f"{cause or type(error).__name__}" + (f" ({place[0]})" if place else "")


@lru_cache(maxsize=32)
def _compile(function: Any, constants: object) -> CustomRule:
    name, reports_type = function.__name__, numba.float64[::1]
    rule: Any = function
    if inspect.isfunction(function):
        rule = numba.njit(boundscheck=True, error_model="numpy")(function)
    try:
        result = rule.get_call_template((reports_type,), {})[0].cases
    except Exception as error:  # Numba raises many kinds, not all of them its own
        raise InputError(
            f"Numba cannot compile the rule {name!r} as a function of one array of reports: "
            f"{_reason(error)}. Use only numbers, loops, NumPy and other @njit functions"
        ) from error
    for case in result:
        if not isinstance(
            case.return_type, numba.types.Float | numba.types.Integer | numba.types.Boolean
        ):
            raise InputError(
                f"the rule {name!r} must return one real number; got {case.return_type}"
            )

    def apply(terms: Floats, heard: Ints, rows: Floats, values: Floats) -> None:
        for first in range(0, values.size, _TRIALS_TOGETHER):
            if heard.size < rows.shape[1]:  # the rule may have written to its argument
                rows[:] = 0
            for i in range(heard.size):
                sensor = np.uintp(heard[i])
                for k in range(_TRIALS_TOGETHER):
                    rows[k, sensor] = terms[i, np.uintp(first + k)]
            for k in range(_TRIALS_TOGETHER):
                values[first + k] = rule(rows[k])

    return CustomRule(name, numba.njit(nogil=True)(apply))


def compile_rule(function: Callable[..., Any]) -> CustomRule:
    """Compile a plain or an @njit function, unless the same one was compiled before."""
    if numba.extending.is_jitted(function):
        return _compile(function, None)
    if not inspect.isfunction(function):
        raise InputError(
            f"rule must be a name or a function written in Python; got {show(function)}"
        )
    # Numba takes what a function reads for constants, so it is compiled again if any may differ.
    key = rule_key(function)
    return _compile(function, key if key.whole else object())


@dataclass(frozen=True)
class CustomPlan:
    """A `Plan` whose laws give each heard sensor's report."""

    rule: CustomRule
    laws: tuple[Law, ...]
    heard: tuple[Ints, ...]
    sensors: int
    grid: Grid

    @classmethod
    def of(
        cls,
        rule: CustomRule,
        reports: Statistic,
        request: Request,
        waveform: bool,
        assumed: Statistic | None = None,
    ) -> "CustomPlan":
        """`reports` is the statistic whose terms are the reports themselves."""
        sources = [reports, reports, *([assumed] if assumed else [])]
        laws = [Law.of(own, h % 2, waveform, tabled=False) for h, own in enumerate(sources)]
        block = min(laws[0].block, cached_block(reports.active.size))
        sized = tuple(replace(law, block=block) for law in laws)
        grid = ThresholdGrid(np.unique(request.values))
        plan = cls(rule, sized, tuple(own.active for own in sources), reports.net.sensors, grid)
        if not request.by_pfa:
            return plan
        null = 2 if assumed else 0
        pilot = plan._pilot(null)
        pilot = pilot[np.isfinite(pilot)] if np.isfinite(pilot).any() else np.zeros(1)
        fine, ties = (
            FineGrid.of(pilot, 0, False, laws[null].heavy),
            request.randomize and reports.discrete,
        )
        return replace(plan, grid=replace(fine, laws=len(laws), ties=ties))

    def _values(
        self, law: Law, heard: Ints, source: Stream, start: int, end: int, stop: Stop
    ) -> Iterator[Floats]:
        sampler, name = Sampler(law), self.rule.name
        terms = np.empty((heard.size, law.block + PADDING))
        rows = np.empty((_TRIALS_TOGETHER, self.sensors))
        for block, part in blocks(start, end, law.block):
            if not sampler.terms(source, block, terms, stop):
                return
            values = np.empty(law.block)
            try:
                self.rule.apply(terms, heard, rows, values)
            except Exception as error:  # whatever the user's code raises
                raise InputError(
                    f"the rule {name!r} failed on {self.sensors} reports: {error!r}"
                ) from error
            if np.isnan(values[part]).any():
                trial = terms[:, part][:, np.isnan(values[part]).argmax()]
                raise InputError(
                    f"the rule {name!r} gave NaN for the reports {show(trial.tolist())}"
                )
            yield values[part]

    def _pilot(self, hypothesis: int) -> Floats:
        law, heard = replace(self.laws[hypothesis], waveform=False), self.heard[hypothesis]
        return np.hstack([*self._values(law, heard, pilot_stream(), 0, pilot_trials(law), Stop())])

    def fingerprint(self) -> str:
        """Tells rules apart by what they compute, whatever their names."""
        with np.errstate(over="ignore"):
            values = np.hstack([self._pilot(0), self._pilot(1)]).astype("<f4")
        return hashlib.sha256(values.tobytes()).hexdigest()[:16]

    @property
    def block(self) -> int:
        """As for `Plan`."""
        return self.laws[0].block

    @property
    def draws(self) -> int:
        """As for `Plan`, with a guess at the rule's share."""
        return sum(law.draws + 4 * self.sensors for law in self.laws)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> Ints:
        """As for `Plan`."""
        counts, bins, path = np.zeros(self.grid.shape, np.int64), self.grid.native(), simd_path()
        for hypothesis, (law, heard) in enumerate(zip(self.laws, self.heard, strict=True)):
            for values in self._values(law, heard, stream(seed, hypothesis), start, end, stop):
                bins.count(path, values, counts[hypothesis])
        return counts
