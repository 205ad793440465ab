"""One detector to evaluate, by any method."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from fastfuse.analysis.api import exact, statistic_of
from fastfuse.analysis.gaussian import gaussian
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats, InputError
from fastfuse.model.description import network_table, plain
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import Quantizer
from fastfuse.model.votes import Vote
from fastfuse.simulation.importance import ImportancePlan
from fastfuse.simulation.plan import Plan

if TYPE_CHECKING:
    from fastfuse.simulation.custom import CustomPlan

UNWEIGHTED = ("auto", "waveform")
METHODS = [*UNWEIGHTED, "importance"]

AnyRule = str | Vote | Callable[[Floats], float]
AnyPlan: TypeAlias = "Plan | ImportancePlan | CustomPlan"


def rule_name(rule: AnyRule) -> str:
    """What to call a rule in a table."""
    return getattr(rule, "__name__", str(rule))


def place_of(point: dict[str, Any]) -> str:
    """A grid point, for a message."""
    return ", ".join(f"{key}={value}" for key, value in point.items())


@dataclass(frozen=True)
class Job:
    """`point` is what tells this job from the others of its study, the rule included."""

    net: Network
    rule: AnyRule
    quantizer: Quantizer
    request: Request
    method: str
    point: dict[str, Any]
    assumed: Network | None = None

    def statistic(self) -> Statistic:
        """Check the job. For a user's rule, the terms are the reports."""
        if not callable(self.rule):
            return statistic_of(self.net, self.rule, self.quantizer, self.assumed)
        if self.method not in UNWEIGHTED:
            raise InputError(
                f"method {self.method!r} needs a named rule; simulate the function "
                f"{rule_name(self.rule)!r} with method 'auto'"
            )
        return Statistic(self.net, "linear-equal", self.quantizer, self.assumed)

    def _custom_plan(self, rule: Callable[[Floats], float]) -> "CustomPlan":
        from fastfuse.simulation.custom import CustomPlan, compile_rule

        waveform = self.method == "waveform"
        return CustomPlan.of(compile_rule(rule), self.statistic(), self.request, waveform)

    def plan(self) -> AnyPlan:
        """How to simulate it."""
        if callable(self.rule):
            return self._custom_plan(self.rule)
        statistic = self.statistic()
        if self.method == "importance" and statistic.active.size:
            return ImportancePlan.of(statistic, self.request)
        return Plan.of(statistic, self.request, self.method == "waveform")

    def analyze(self, rtol: float) -> Performance:
        """Its result by the exact or the Gaussian method, without warnings."""
        rule = str(self.rule)
        if self.method == "gaussian":
            believed: Any = () if self.assumed is None else (self.assumed,)
            return gaussian(self.net, rule, self.quantizer, self.request, *believed)
        return exact(self.net, rule, self.quantizer, self.request, rtol, 1, self.assumed)

    def key(self, rtol: float | None) -> str:
        """All that stored work on this job depends on, beside its study's header."""
        parts = dict(self.point)
        # One histogram of plain trials answers every Pfa.
        if not (self.request.by_pfa and self.method in UNWEIGHTED):
            parts |= {name: v.tolist() for name, v in self.request.arguments.items()}
        if self.method == "exact":
            parts["rtol"] = rtol
        if self.request.randomize:
            parts["randomize"] = True
        if self.assumed is not None:
            text = json.dumps(plain(network_table(self.assumed)), sort_keys=True)
            parts["assumed"] = hashlib.sha256(text.encode()).hexdigest()[:16]
        if callable(self.rule):
            parts["fingerprint"] = self._custom_plan(self.rule).fingerprint()
        return json.dumps(parts, sort_keys=True)
