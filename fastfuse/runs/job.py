"""One detector to evaluate, by any method."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from fastfuse.analysis.exact import ExactRoc
from fastfuse.analysis.gaussian import gaussian
from fastfuse.laws.compile import AnyRule, compile_system
from fastfuse.laws.system import System
from fastfuse.model.criteria import Criterion, FixedThreshold
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance
from fastfuse.model.quantization import Quantizer
from fastfuse.simulation.plan import Plan
from fastfuse.simulation.planning import UNWEIGHTED, check_method, plan_for


def place_of(point: dict[str, Any]) -> str:
    """A grid point, for a message."""
    return ", ".join(f"{key}={value}" for key, value in point.items())


@dataclass(frozen=True)
class Job:
    """`point` is what tells this job from the others of its study, the rule included."""

    net: Network
    rule: AnyRule
    quantizer: Quantizer
    criterion: Criterion
    method: str
    point: dict[str, Any]
    assumed: Network | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the description, which is small, and compiles it itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def system(self) -> System:
        """The detector, checked and compiled."""
        system = compile_system(self.net, self.rule, self.quantizer, self.assumed)
        check_method(system, self.method)
        return system

    @cached_property
    def _planned_criterion(self) -> Criterion:
        """Sensors that apply the threshold need it before the first trial, so it is solved for."""
        if not self.system.rule.threshold_is_local:
            return self.criterion
        return FixedThreshold.at(self.criterion.choose(ExactRoc(self.system, threads=1)).threshold)

    def check_reach(self) -> None:
        """Refuse a Pfa that errors on the links put out of reach of a local threshold."""
        believed = self.assumed or self.net
        if believed.bit_error.any() or believed.loss.any():
            _ = self._planned_criterion

    def plan(self) -> Plan:
        """How to simulate it."""
        return plan_for(self.system, self._planned_criterion, self.method)

    @property
    def answers_every_pfa(self) -> bool:
        """Whether its trials are counted in one histogram, which then places the thresholds."""
        plain = self.criterion.thresholds is None and self.method in UNWEIGHTED
        return plain and not self.system.rule.threshold_is_local

    def analyze(self, rtol: float) -> Performance:
        """Its result by the exact or the Gaussian method, without warnings."""
        if self.method == "gaussian":
            return gaussian(self.net, str(self.rule), self.quantizer, self.criterion, self.assumed)
        return self.criterion.answer(ExactRoc(self.system, rtol, threads=1))

    def key(self, rtol: float | None) -> str:
        """All that stored work on this job depends on, beside its study's header."""
        parts = dict(self.point)
        if not self.answers_every_pfa:
            parts |= {name: v.tolist() for name, v in self.criterion.arguments.items()}
        if self.method == "exact":
            parts["rtol"] = rtol
        if self.criterion.randomize:
            parts["randomize"] = True
        if callable(self.rule):
            parts["fingerprint"] = self.plan().fingerprint()
        return json.dumps(parts, sort_keys=True)
