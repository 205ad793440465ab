"""Which rules a command compares, and at which operating points."""

from typing import Any

import numpy as np

from fastfuse.analysis.vote import Vote
from fastfuse.cli.options import RULE_NAMES, as_list, given, numbers, settings, words
from fastfuse.io.scenario import Scenario
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import Criterion, criterion_of
from fastfuse.model.network import all_alike
from fastfuse.model.performance import DEFAULT_PFA
from fastfuse.model.quantization import Reporting
from fastfuse.model.rules import RULES
from fastfuse.model.voting import BEST_VOTE, is_vote


def possible_rules(scenario: Scenario) -> list[str]:
    """The rules that can fuse the quantizer's reports."""
    energies = Reporting.of(scenario.quantizer, scenario.network.sensors).in_energy
    bare = not energies or "local_pfa" in scenario.settings.get("quantizer", {})
    return [name for name, rule in RULES.items() if rule.takes_codes or not bare]


def usual_rules(scenario: Scenario, from_file: bool) -> list[str]:
    """All for a file. Otherwise one of each set of rules that decide alike among equal sensors."""
    net = scenario.network
    if from_file or scenario.assumed or not all_alike(net):
        return possible_rules(scenario)
    # A lone energy is its own best statistic, unless its code is garbled.
    names = ["linear-equal", "equal", "lrt"] if len(net) > 1 or net.bit_error.any() else []
    return [name for name in names if name in possible_rules(scenario)] or ["linear-equal"]


def usual_rule(scenario: Scenario, from_file: bool = True) -> str:
    """The rule of a command that takes one."""
    if not (from_file or scenario.assumed) and all_alike(scenario.network):
        return "linear-equal"
    return "optimal" if "optimal" in possible_rules(scenario) else "lrt"


def rules_named(scenario: Scenario, names: list[Any], pfa: Any, best: bool = True) -> list[str]:
    """Check the names. With `best`, that of the best vote stands for its k at `pfa`."""

    def checked(name: Any) -> str:
        if is_vote(name):
            return str(name).lower()
        if checks.choice("rule", name, [*RULE_NAMES, BEST_VOTE]) != BEST_VOTE:
            return str(name)
        if not best or np.size(pfa) != 1:
            raise InputError(
                f"{BEST_VOTE} is the best k for one network and one pfa; name a k, as in 3-of-m, "
                "or compare them by `fastfuse sweep --k`"
            )
        rate = DEFAULT_PFA if pfa is None else np.ravel(pfa)[0]
        return str(Vote.best(scenario.assumed or scenario.network, rate))

    rules = list(dict.fromkeys(map(checked, names)))
    quantized = scenario.quantizer is not None or "quantizer" in scenario.settings
    if quantized and all(map(is_vote, rules)):
        raise InputError(
            "a vote takes no quantizer, since each sensor sends its own decision; for votes "
            "alone, give --quantizer none"
        )
    return rules


def detectors(
    scenario: Scenario,
    rule: list[str] | None,
    pfa: list[str] | None,
    threshold: list[str] | None,
    randomize: bool | None,
    default: list[str],
    *,
    weighted: bool = False,
    best: bool = True,
) -> tuple[list[str], Criterion]:
    """The rules to compare, and the operating points to compare them at.

    `weighted` leaves the rules that have no weights out of "all" and of the default.
    """
    table = settings(scenario, "detector", randomize=randomize)
    points = given(pfa=numbers("pfa", pfa), threshold=numbers("threshold", threshold)) or table
    criterion = criterion_of(
        points.get("pfa"), points.get("threshold"), table.get("randomize", False)
    )
    every, default = (
        [name for name in own if not weighted or is_vote(name) or RULES[name].weight]
        for own in (possible_rules(scenario), default)
    )
    listed = as_list(words(rule) or table.get("rule") or default)
    names = [each for name in listed for each in (every if name == "all" else [name])]
    fixed = criterion.thresholds is not None
    rules = rules_named(scenario, names, criterion.values, best and not fixed)
    if fixed and len(rules) > 1 and not all(map(is_vote, rules)):
        raise InputError("a threshold is on the scale of one rule; name that rule with --rule")
    return rules, criterion
