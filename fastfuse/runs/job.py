"""One detector to evaluate, by any method."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from fastfuse.analysis.api import engine, statistic_of
from fastfuse.analysis.gaussian import gaussian
from fastfuse.analysis.vote import Vote
from fastfuse.laws.statistic import Statistic
from fastfuse.laws.voting import Voting
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantization import Quantizer
from fastfuse.model.voting import is_vote
from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.importance import ImportancePlan
from fastfuse.simulation.plan import Plan
from fastfuse.simulation.votes import CountingPlan, RankingPlan, vote_plan

if TYPE_CHECKING:
    from fastfuse.simulation.custom import CustomPlan

UNWEIGHTED = ("auto", "waveform")
METHODS = [*UNWEIGHTED, "importance"]

AnyRule = str | Vote | Callable[[Floats], float]
AnyPlan: TypeAlias = "Plan | ImportancePlan | CountingPlan | RankingPlan | CustomPlan"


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

    def _assumed_null(self) -> Statistic | None:
        """The same terms under the designer's H0, if that differs and has a threshold to place."""
        if self.assumed is None or not self.request.by_pfa:
            return None
        null = {k: getattr(self.assumed, k) for k in ("noise_var", "noise", "bit_error", "loss")}
        if (believed := self.net.replace(**null)) == self.net:
            return None
        return replace(self, net=believed.replace(fading=None)).statistic()

    def _custom_plan(self, rule: Callable[[Floats], float]) -> "CustomPlan":
        from fastfuse.simulation.custom import CustomPlan, compile_rule

        waveform = self.method == "waveform"
        reports, assumed = self.statistic(), self._assumed_null()
        return CustomPlan.of(compile_rule(rule), reports, self.request, waveform, assumed)

    def _votes(self) -> tuple[Voting, Floats]:
        voting, asked = Voting(self.net, self.rule, self.quantizer, self.assumed), self.request
        return voting, voting.levels(asked.values) if asked.by_pfa else asked.values

    def check_reach(self) -> None:
        """Refuse a Pfa that a vote's links put out of its reach."""
        believed = self.assumed or self.net
        if is_vote(self.rule) and (believed.bit_error.any() or believed.loss.any()):
            self._votes()

    def plan(self) -> AnyPlan:
        """How to simulate it."""
        if callable(self.rule):
            return self._custom_plan(self.rule)
        weighted, waveform = self.method == "importance", self.method == "waveform"
        if is_vote(self.rule):
            if weighted:
                return ImportancePlan.of_votes(*self._votes())
            return vote_plan(*self._votes(), waveform)
        statistic, assumed = self.statistic(), self._assumed_null()
        if weighted and (assumed or statistic).active.size:
            return ImportancePlan.of(statistic, self.request, assumed)
        return Plan.of(statistic, self.request, waveform, assumed)

    @property
    def answers_every_pfa(self) -> bool:
        """Whether its trials are counted in one histogram, which then places the thresholds."""
        return self.request.by_pfa and self.method in UNWEIGHTED and not is_vote(self.rule)

    def analyze(self, rtol: float) -> Performance:
        """Its result by the exact or the Gaussian method, without warnings."""
        rule = str(self.rule)
        if self.method == "gaussian":
            return gaussian(self.net, rule, self.quantizer, self.request, self.assumed)
        return engine(self.net, rule, self.quantizer, rtol, 1, self.assumed).performance(
            self.request
        )

    def key(self, rtol: float | None) -> str:
        """All that stored work on this job depends on, beside its study's header."""
        parts = dict(self.point)
        if not self.answers_every_pfa:
            parts |= {name: v.tolist() for name, v in self.request.arguments.items()}
        if self.method == "exact":
            parts["rtol"] = rtol
        if self.request.randomize:
            parts["randomize"] = True
        if callable(self.rule):
            parts["fingerprint"] = self._custom_plan(self.rule).fingerprint()
        return json.dumps(parts, sort_keys=True)
