"""Hard decisions, fused by counting them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.record import Record

# The k of each named vote, among so many sensors.
VOTES: dict[str, Callable[[int], int]] = {
    "or": lambda m: 1,
    "and": lambda m: m,
    "majority": lambda m: m // 2 + 1,
}
BEST_VOTE = (
    "best-vote"  # asks for the k with the highest Pd, where a command or a scan takes a rule
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class KOutOfM(Record):
    """The data of a `Vote`, whose constructor `best` needs the exact engine and so stands above."""

    k: int

    def __init__(self, k: int) -> None:
        self._set(k=checks.whole("k", k, 1, checks.MAX_SENSORS))

    def __str__(self) -> str:
        return f"{self.k}-of-m"


def is_vote(rule: object) -> bool:
    """Whether a rule is a `Vote`, or the name of one."""
    named = isinstance(rule, str) and (rule in VOTES or re.fullmatch(r"-?\d{1,9}-of-[mM]", rule))
    return isinstance(rule, KOutOfM) or bool(named)


def leaves_quantizer(rule: object, rules: Iterable[object]) -> bool:
    """Whether a rule is a vote, compared with other `rules` that the quantizer is for."""
    return is_vote(rule) and not all(map(is_vote, rules))


def votes_needed(rule: object, sensors: int) -> int:
    """The k of a rule that `is_vote`."""
    name = str(rule)
    k = VOTES[name](sensors) if name in VOTES else int(name[: -len("-of-m")])
    if not 1 <= k <= sensors:
        raise InputError(f"k must be between 1 and the network's {sensors} sensors; got {k}")
    return int(k)
