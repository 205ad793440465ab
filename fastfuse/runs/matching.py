"""Whether two descriptions of work differ only by rounding, as they do from CPU to CPU."""

import json
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastfuse.model.description import tables_of
from fastfuse.model.network import MAX_SNR_DB
from fastfuse.model.spelling import Table, keywords_of

# Relative tolerances. Inputs, hard edges and the levels of votes move by about 1e-15 between CPUs.
# The search for a vote's level stops at 1e-11.
ROUNDING = 1e-10
# A discrete S may lie on a threshold, and a user may step just off it on purpose. So a threshold,
# or a number in a user's rule, may move by less than what tells two values of S apart.
THRESHOLD_ROUNDING = 1e-13
# Fitted cells come from an iteration on the small difference between two laws, which magnifies
# rounding. docs/clusters.md has the measured figures.
FITTED_ROUNDING = 1e-5
# An energy's deviation is about 1/√N of its mean, so in long windows that share would be material.
_FITTED_DEVIATIONS = 1e-3
# What a few operations leave of a zero, as a share of their operands.
_RESIDUE = 8 * np.finfo(float).eps

_PROBABILITIES = "pfa", "requested_pfa", "local_pfa", "bit_error", "loss"
_DECIBELS = "snr_db", "sigma_db", "db"
_SPELLED = "fading", "noise"  # a sweep's point has these as words


def close(ours: ArrayLike, theirs: ArrayLike, rtol: float, atol: ArrayLike = 0.0) -> bool:
    """Whether two arrays have one shape, and |a − b| ≤ rtol·min(|a|, |b|) + atol throughout."""
    a, b = np.asarray(ours), np.asarray(theirs)
    if a.shape != b.shape:
        return False
    return bool(np.all(np.abs(a - b) <= rtol * np.minimum(np.abs(a), np.abs(b)) + atol))


def _numbers(value: Any) -> NDArray[Any] | None:
    """A number, or a rectangular list of them, as an array."""
    try:
        array = np.array(value)
    except ValueError:
        return None
    return array if array.dtype.kind in "if" and array.size else None


def _residue(name: str, values: NDArray[Any], table: Table) -> Any:
    """How far from 0 a value may be that is meant to be 0. Powers and rates have no such scale."""
    if name in _DECIBELS:
        return _RESIDUE * MAX_SNR_DB
    if name == "low":
        return _RESIDUE * np.asarray(table.get("half_range", 0))
    if name in ("positions", "source", "threshold"):
        return _RESIDUE * np.abs(values).max()
    if name == "levels":  # each sensor has a scale of its own
        return _RESIDUE * np.abs(values).max(axis=-1, keepdims=True)
    return 0.0


def _ranks(values: NDArray[Any]) -> NDArray[Any]:
    return np.unique(values, return_inverse=True)[1]


@dataclass(frozen=True)
class Matcher:
    """Compares the plain values of two files.

    Attributes:
        digests: What each digest in either file stands for. One that is missing must be equal.
        samples: The network's N.
    """

    digests: Table
    samples: int

    def differences(self, ours: Table, theirs: Table) -> list[str]:
        """The keys at which two tables differ by more than rounding."""
        return [k for k in ours | theirs if not self.same(ours.get(k), theirs.get(k), k, ours)]

    def same(self, ours: Any, theirs: Any, name: str = "", table: Table | None = None) -> bool:
        """Whether two values differ by rounding at most. `name` is their key in `table`."""
        if ours == theirs:
            return True
        if isinstance(ours, dict) and isinstance(theirs, dict):
            return not self.differences(ours, theirs)
        if isinstance(ours, str) and isinstance(theirs, str):
            return self._same_words(ours, theirs, name)
        a, b = _numbers(ours), _numbers(theirs)
        if a is not None and b is not None:
            return self._same_numbers(name, a, b, table or {})
        if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
            return all(self.same(x, y, name, table) for x, y in zip(ours, theirs, strict=True))
        return False

    def _same_numbers(
        self, name: str, ours: NDArray[Any], theirs: NDArray[Any], table: Table
    ) -> bool:
        if ours.dtype.kind == theirs.dtype.kind == "i":
            return np.array_equal(ours, theirs)
        if name in _PROBABILITIES:
            return close(ours, theirs, ROUNDING) and close(1 - ours, 1 - theirs, ROUNDING, _RESIDUE)
        residue = _residue(name, ours, table)
        if name == "threshold":  # their order lays out the counts
            in_order = np.array_equal(_ranks(ours), _ranks(theirs))
            return in_order and close(ours, theirs, THRESHOLD_ROUNDING, residue)
        if name == "constants":
            return close(ours, theirs, THRESHOLD_ROUNDING)
        # Hard decisions have no levels, and their edges follow a local Pfa only weakly.
        if name in ("edges", "levels") and "levels" in table:
            rtol = min(FITTED_ROUNDING, _FITTED_DEVIATIONS / np.sqrt(self.samples))
            return close(ours, theirs, rtol, residue)
        return close(ours, theirs, ROUNDING, residue)

    def _same_words(self, ours: str, theirs: str, name: str) -> bool:
        if name in _SPELLED:
            return self.same(tables_of(name, ours), tables_of(name, theirs))
        if name == "kwds":
            return self.same(keywords_of(ours), keywords_of(theirs))
        if ours in self.digests and theirs in self.digests:
            # A rule without real numbers has its own digest for its form.
            return replace(self, digests={}).same(self.digests[ours], self.digests[theirs], name)
        return False

    def same_job(self, ours: Table, theirs: Table) -> bool:
        """Whether the work in one job's entry is work on the other."""
        if ours["key"] == theirs["key"]:
            return True
        keys = [json.loads(entry["key"]) for entry in (ours, theirs)]
        # A fingerprint hashes a rule's values on some trials, so it changes with a last bit of the
        # scenario. It is needed only where the code does not show that the rule is the same.
        if "code" in ours and ours["code"]["whole"] and self.same(ours["code"], theirs.get("code")):
            keys = [key | {"fingerprint": None} for key in keys]
        return self.same(*keys)

    def partners(self, held: list[Table], wanted: list[Table]) -> Iterator[Table | None]:
        """For each entry of `held`, its own one in `wanted`, or None."""
        equal = {entry["key"]: entry for entry in wanted}
        taken = {entry["key"] for entry in held}
        free = deque(entry for entry in wanted if entry["key"] not in taken)
        for entry in held:
            yield equal.get(entry["key"]) or self._take(entry, free)

    def _take(self, entry: Table, free: deque[Table]) -> Table | None:
        """A search goes on where the last one ended, since a sweep's points keep their order."""
        for _ in range(len(free)):
            if self.same_job(free[0], entry):
                return free.popleft()
            free.rotate(-1)
        return None
