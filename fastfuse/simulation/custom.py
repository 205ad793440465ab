"""The plan for a user's rule: native code draws the reports, and Numba runs the rule on them.

Importing this module imports Numba.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import Sampler, Stop, Stream
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.rules import UserFunction
from fastfuse.laws.system import System
from fastfuse.model.checks import InputError, show
from fastfuse.model.criteria import Criterion
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.compiled_rule import TRIALS_TOGETHER, CompiledRule, compile_rule
from fastfuse.simulation.grid import FineGrid, Grid, ThresholdGrid
from fastfuse.simulation.plan import Plan, laws_to_draw, pilot_trials, placing_law
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import PADDING, blocks, cached_block, pilot_stream, stream

_COST_PER_REPORT = 4  # a guess at what the rule takes, in draws


class _Reports(NamedTuple):
    """How to draw the report of each sensor that is `heard`, under one law."""

    spec: SamplerSpec
    heard: Ints


@dataclass(frozen=True)
class FunctionPlan(Plan):
    """Plain trials of a function of the reports of so many `sensors`."""

    grid: Grid
    rule: CompiledRule
    laws: tuple[_Reports, ...]
    sensors: int

    @classmethod
    def of(
        cls, system: System, rule: UserFunction, criterion: Criterion, waveform: bool
    ) -> "FunctionPlan":
        """With bins at the criterion's thresholds, or else fine enough to place any.

        A function's values are compared as they are, since their rounding is not known.
        """
        compiled, sources = compile_rule(rule.function), laws_to_draw(system, criterion)
        specs = [SamplerSpec.of(own, h, waveform, summed=False) for own, h in sources]
        block = min(specs[0].block, cached_block(system.active.size))
        laws = tuple(
            _Reports(replace(spec, block=block), own.active)
            for spec, (own, _) in zip(specs, sources, strict=True)
        )
        grid = ThresholdGrid(np.unique(criterion.values))
        plan = cls(grid, compiled, laws, system.observation.sensors)
        if criterion.thresholds is not None:
            return plan
        null = laws[placing_law(len(laws))]
        pilot = plan._pilot(null)
        pilot = pilot[np.isfinite(pilot)] if np.isfinite(pilot).any() else np.zeros(1)
        fine = FineGrid.of(pilot, 0, False, null.spec.heavy_tailed)
        ties = criterion.randomize and system.discrete
        return replace(plan, grid=replace(fine, laws=len(laws), ties=ties))

    def _values(
        self, law: _Reports, source: Stream, start: int, end: int, stop: Stop
    ) -> Iterator[Floats]:
        """S in the trials from `start` to `end`, a block at a time."""
        sampler, name, size = Sampler(law.spec), self.rule.name, law.spec.block
        reports = np.empty((law.heard.size, size + PADDING))
        rows = np.empty((TRIALS_TOGETHER, self.sensors))
        for block, part in blocks(start, end, size):
            if not sampler.terms(source, block, reports, stop):
                return
            values = np.empty(size)
            try:
                self.rule.apply(reports, law.heard, rows, values)
            except Exception as error:  # whatever the user's code raises
                raise InputError(
                    f"the rule {name!r} failed on {self.sensors} reports: {error!r}"
                ) from error
            if np.isnan(values[part]).any():
                trial = reports[:, part][:, np.isnan(values[part]).argmax()]
                raise InputError(
                    f"the rule {name!r} gave NaN for the reports {show(trial.tolist())}"
                )
            yield values[part]

    def _pilot(self, law: _Reports) -> Floats:
        direct = law._replace(spec=replace(law.spec, waveform=False))
        values = self._values(direct, pilot_stream(), 0, pilot_trials(direct.spec), Stop())
        return np.hstack([*values])

    def fingerprint(self) -> str:
        """Tells rules apart by what they compute on the pilots, whatever their names."""
        with np.errstate(over="ignore"):
            values = np.hstack([self._pilot(law) for law in self.laws[:2]]).astype("<f4")
        return hashlib.sha256(values.tobytes()).hexdigest()[:16]

    @property
    def block(self) -> int:
        return self.laws[0].spec.block

    @property
    def draws(self) -> int:
        return sum(law.spec.draws + _COST_PER_REPORT * self.sensors for law in self.laws)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> NDArray[Any]:
        counts, bins, path = np.zeros(self.grid.shape, np.int64), self.grid.native(), simd_path()
        for index, law in enumerate(self.laws):
            for values in self._values(law, stream(seed, index), start, end, stop):
                bins.count(path, values, counts[index])
        return counts
