"""Chooses the plan for a system, by the form of its rule and by the method."""

from fastfuse.laws.rules import KOutOfMVote, UserFunction
from fastfuse.laws.system import System
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import Criterion
from fastfuse.simulation.importance.plan import ImportancePlan
from fastfuse.simulation.plan import Plan, SumPlan
from fastfuse.simulation.votes import vote_plan

UNWEIGHTED = ("auto", "waveform")
METHODS = [*UNWEIGHTED, "importance"]


def check_method(system: System, method: str) -> None:
    """Refuse a method that needs the law of S, for a rule that has no known one."""
    if isinstance(system.rule, UserFunction) and method not in UNWEIGHTED:
        raise InputError(
            f"method {method!r} needs a named rule; simulate the function "
            f"{system.rule.name!r} with method 'auto'"
        )


def plan_for(system: System, criterion: Criterion, method: str) -> Plan:
    """How to simulate a system. Where the sensors apply the threshold, it must be given."""
    rule, waveform = system.rule, method == "waveform"
    if isinstance(rule, UserFunction):
        from fastfuse.simulation.custom import FunctionPlan  # which imports Numba

        return FunctionPlan.of(system, rule, criterion, waveform)
    if isinstance(rule, KOutOfMVote):
        assert criterion.thresholds is not None
        return vote_plan(system, rule, criterion.thresholds, method)
    placing = system if criterion.thresholds is not None else system.designed
    if method == "importance" and placing.active.size:  # a sum of no terms cannot be tilted
        return ImportancePlan.of(system, criterion)
    return SumPlan.of(system, criterion, waveform)
