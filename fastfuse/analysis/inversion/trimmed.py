"""Any sum of independent terms, cut down to what matters for one tail."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from fastfuse._ext.transform import FURTHER, NODES, RULES, Terms
from fastfuse.analysis.inversion.segments import SEGMENT, SlicedPieces, TrimmedPieces
from fastfuse.analysis.inversion.signed_sum import (
    REST_OF_SERIES,
    ROUNDING_ERROR,
    SignedSum,
    Spectrum,
    real_and_imaginary,
)
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.term_laws import Ends, TermLaws
from fastfuse.numerics.arrays import TINY, Floats, Ints, as_rows
from fastfuse.numerics.quadrature import jacobi_rule
from fastfuse.numerics.ragged import greatest_of, least_of, starts
from fastfuse.numerics.threads import ordered_map, yield_if_stopped
from fastfuse.numerics.tilting import Cumulants

# Terms are capped this much further from their least values than the level aimed at needs, so that
# the same sum also serves the levels beside it. A share of the level itself allows for rounding.
_HEADROOM, _ROUNDING_ROOM = 1.05, 1e-6
_TRUSTED_ROOM = 0.99  # of the room under the cap. The rest allows for the error of the fits
_WORK_AT_ONCE = 2e8  # complex multiplications between looks at Ctrl-C
_QUADRATURE_ERROR = 1e-9  # of the nodes that ext/exact/nodes.h places on a segment
_NO_SEGMENTS = np.empty(0, SEGMENT)


@cache
def _gauss_rules() -> Floats:
    """Rows of `ff_rule`: Gauss's rule for a continuum, and those for 2ᵏ evenly spaced codes.

    The squared recurrence coefficients of Legendre's polynomials on (0, 1) are k²/(16k² − 4). Those
    of Gram's, which are orthogonal on n points, have the further factor 1 − (k/n)².
    """
    k, codes = np.arange(1.0, NODES), np.exp2(np.arange(RULES))[:, None]
    squares = k * k / (16 * k * k - 4) * np.where(codes > NODES, 1 - (k / codes) ** 2, 1)
    nodes, weights = jacobi_rule(np.full((RULES, NODES), 0.5), squares)
    return np.hstack([nodes, weights, np.log(weights)])


class _Totals(NamedTuple):
    """What `Terms.multiply` adds up over the terms whose φ it multiplies."""

    mean: float
    left_out: float
    log_bound_from_last: float  # on |φ|, from the last frequency on
    log_bound_further_out: float  # the same, from `FURTHER` times that frequency on
    fit_error: float
    work: float


def _ones(count: int) -> Floats:
    """The φ of an empty sum, as real and imaginary rows."""
    phi = np.zeros((2, count))
    phi[0] = 1
    return phi


def spectrum_of_atoms(values: Floats, mass: Floats, step: float, count: int) -> Floats:
    """Σ mass·exp(ik·step·values) for k from 1 to `count`, as real and imaginary rows."""
    if not (total := mass.sum()) > 1e-100:  # far under the rounding of what it is taken from
        return np.zeros((2, count))
    atoms = np.column_stack([values, np.log(np.maximum(mass, TINY))])
    one, no_segments = np.ones(1, np.int64), as_rows(_NO_SEGMENTS)
    terms = Terms(one, atoms, starts([mass.size]), no_segments, starts([0]), _gauss_rules())
    phi = _ones(count)
    _, totals = terms.multiply(simd_path(), 0, step, 1, 0, 1, math.inf, phi)
    # The native code scales the masses to 1 and measures from their mean. Both are undone here.
    phase = np.exp(1j * step * _Totals(*totals).mean * np.arange(1, count + 1))
    return real_and_imaginary(total * phase * (phi[0] + 1j * phi[1]))


class TrimmedSum(SignedSum):
    """So many `copies` of each term of sign·S, for the tail at about `level`.

    Each piece of a term loses reports of about a `negligible` probability, and `left_out` has their
    total.

    The terms are also capped. One that takes the sum past the level even when all the others are at
    their least may as well be capped there, since the tail stays the same. Without the cap, a
    squared or a faded energy has no exponential moment, and its far end would take all the weight
    of any tilt.

    Attributes:
        needs_lower_end, needs_upper_end: Whether the reports that `laws` leaves out at that end are
            not negligible, so that the laws should reach further.
    """

    def __init__(
        self,
        laws: TermLaws,
        sliced: SlicedPieces | None,
        copies: Ints,
        sign: int,
        level: float,
        negligible: float,
        threads: int,
    ) -> None:
        self.copies, self.threads, self.has_density = copies, threads, not laws.discrete.all()
        atoms, kinds = laws.atoms, copies.size
        kept = atoms.mass > negligible * kinds / max(atoms.mass.size + laws.ends.mass.size, 1)
        owner, values, mass = atoms.owner[kept], sign * atoms.value[kept], atoms.mass[kept]
        self.left_out = float(copies[atoms.owner] @ (atoms.mass * ~kept))
        pieces = TrimmedPieces(sliced, sign, negligible) if sliced else None

        least = least_of(owner, values, kinds)
        if pieces:
            least = np.minimum(least, least_of(pieces.owner, pieces.end_terms.min(axis=0), kinds))
        self.least, room = float(copies @ least), math.inf  # the room is from a term's least up
        if level > self.least:
            room = _HEADROOM * (level - self.least) + _ROUNDING_ROOM * abs(level)
        values = np.minimum(values, least[owner] + room)
        greatest, contents = greatest_of(owner, values, kinds), [(owner, mass, values)]

        segments, first_segment = _NO_SEGMENTS, np.zeros(kinds + 1, np.int64)
        if pieces:
            cap = least[pieces.owner] + room
            segment_owner, segments, cut_at = pieces.capped(cap)
            first_segment = starts(np.bincount(segment_owner, minlength=kinds))
            room = float((cut_at - least[pieces.owner]).min(initial=room))
            highest = np.minimum(pieces.end_terms.max(axis=0), np.maximum(cut_at, cap))
            greatest = np.maximum(greatest, greatest_of(pieces.owner, highest, kinds))
            contents.append((pieces.owner, *pieces.mass_and_mean(cap)))
            self.left_out += float(copies[pieces.pieces.owner] @ pieces.left_out)
        self.greatest = float(copies @ greatest)
        self.valid_below = self.least + _TRUSTED_ROOM * room

        self.needs_lower_end = self.needs_upper_end = False
        self._left_out_when_tilted = 0.0
        if laws.ends.owner.size:
            whose, masses, terms = map(np.concatenate, zip(*contents, strict=True))
            means = np.bincount(whose, masses * terms, kinds) / np.bincount(whose, masses, kinds)
            self._allow_for_ends(laws.ends, sign, means, negligible)

        self._atoms = np.array([values, np.log(mass)]).T.take(owner.argsort(kind="stable"), 0)
        self._first_atom = starts(np.bincount(owner, minlength=kinds))
        self._terms = Terms(
            copies, self._atoms, self._first_atom, as_rows(segments), first_segment, _gauss_rules()
        )

    def _allow_for_ends(self, ends: Ends, sign: int, means: Floats, negligible: float) -> None:
        """Count the ends that the laws leave out among the errors.

        An end that is no higher than its term's mean gains no weight by the tilt. It is then no
        larger a share of the tilted law, and so only a relative error of the tail. Any other end
        might be all in the tail, and is an absolute one.
        """
        gains_weight = np.maximum(sign * ends.low, sign * ends.high) > means[ends.owner]
        mass = self.copies[ends.owner] * ends.mass
        self.left_out += float(mass @ gains_weight)
        self._left_out_when_tilted = float(mass @ ~gains_weight)
        too_heavy = gains_weight & (ends.mass > negligible)
        self.needs_lower_end = bool((too_heavy & ~ends.upper).any())
        self.needs_upper_end = bool((too_heavy & ends.upper).any())

    def cumulants(self, theta: float) -> Cumulants:
        log_mgf, mean, variance = self._terms.cumulants(theta)
        return Cumulants(theta, log_mgf, mean, math.sqrt(variance))

    def spectrum(self, theta: float, step: float, count: int, negligible: float) -> Spectrum:
        """The product of the terms' φ, in batches of kinds that threads share."""
        path, kinds, of_one_term = simd_path(), self.copies.size, negligible / self.copies.sum()

        def product(first: int, size: int, work: float) -> tuple[int, Floats, Floats]:
            phi, last = _ones(count), min(first + size, kinds)
            end, sums = self._terms.multiply(path, theta, step, of_one_term, first, last, work, phi)
            return end, np.array(sums), phi

        # The first batch ends after a fixed amount of work, and so sets the size of the others.
        size, sums, phi = product(0, kinds, _WORK_AT_ONCE)
        rest = range(size, kinds, size)
        threads = self.threads if len(rest) > 1 else 1
        for _, more, factor in ordered_map(lambda i: product(i, size, math.inf), rest, threads):
            yield_if_stopped()
            sums = sums + more
            phi = real_and_imaginary((phi[0] + 1j * phi[1]) * (factor[0] + 1j * factor[1]))
        totals = _Totals(*sums.tolist())
        # Frequency k adds at most |φ|/(πk) to a tail, and Σ 1/k up to FURTHER times the last one is
        # just over ln FURTHER.
        truncation_error = math.log(FURTHER + 0.1) / math.pi * math.exp(totals.log_bound_from_last)
        truncation_error += REST_OF_SERIES * math.exp(totals.log_bound_further_out)
        return Spectrum(
            phi,
            totals.mean,
            totals.left_out + self._left_out_when_tilted,
            truncation_error,
            _QUADRATURE_ERROR if totals.fit_error else ROUNDING_ERROR,
            totals.fit_error,
            totals.work,
        )

    @cached_property
    def atoms(self) -> list[tuple[Floats, Floats]]:
        if not np.diff(self._first_atom).all():
            return []
        by_kind = [(own[:, 0], own[:, 1]) for own in np.split(self._atoms, self._first_atom[1:-1])]
        return [by_kind[kind] for kind in np.repeat(np.arange(len(by_kind)), self.copies)]
