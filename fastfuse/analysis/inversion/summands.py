"""The terms of S in each of some cases, in the forms that ext/inversion/ takes."""

from functools import cache

import numpy as np

from fastfuse._ext import inversion as native
from fastfuse.laws.cases import Cases
from fastfuse.laws.law import TailSizes
from fastfuse.laws.term_laws import DEGREE, LOGPDF, TERM, TermLaws, term_laws
from fastfuse.numerics.arrays import TINY, Floats, Ints
from fastfuse.numerics.piecewise import Pieces, to_powers
from fastfuse.numerics.quadrature import jacobi_rule

# The laws are first fitted so far, which serves a Pfa down to about 1e-15. Upper tails matter more.
_FIRST_TAILS = TailSizes(low=1e-13, high=1e-24)
_WHOLE_LAW = TailSizes(0.0, 0.0)
_FEW_CODES = 32  # of a sensor. Up to this many are all listed, however rare
_ROUNDING = 2e-15  # of a polynomial's value, as a share of the sum of its coefficients' sizes


@cache
def _gauss_rules() -> Floats:
    """Rows of `ff_rule`: Gauss's rule for a continuum, and those for 2ᵏ evenly spaced codes.

    The squared recurrence coefficients of Legendre's polynomials on (0, 1) are k²/(16k² − 4). Those
    of Gram's, which are orthogonal on n points, have the further factor 1 − (k/n)².
    """
    k, codes = np.arange(1.0, native.NODES), np.exp2(np.arange(native.RULES))[:, None]
    squares = k * k / (16 * k * k - 4) * np.where(codes > native.NODES, 1 - (k / codes) ** 2, 1)
    nodes, weights = jacobi_rule(np.full((native.RULES, native.NODES), 0.5), squares)
    return np.hstack([nodes, weights, np.log(weights)])


def _by_owner(owner: Ints, *columns: Floats) -> tuple[Ints, Floats]:
    order = owner.argsort(kind="stable")
    return owner[order], np.array(columns, np.float64).T.take(order, axis=0)


def _segments(pieces: Pieces) -> Floats:
    """Rows of `ff_segment`. Their polynomials are in a position from −1 to 1."""
    size, rows = DEGREE + 1, np.zeros((pieces.owner.size, 2 * (DEGREE + 1) + 4))
    log_density, term = rows[:, :size], rows[:, size : 2 * size]
    np.matmul(pieces.series[:, LOGPDF], to_powers(size, -1, 1), out=log_density)
    np.matmul(pieces.series[:, TERM], to_powers(size, -1, 1), out=term)
    log_density[:, 0] += np.log(np.maximum((pieces.right - pieces.left) / 2, TINY))
    rows[:, -4], rows[:, -3] = pieces.left, pieces.right
    rows[:, -1] = 2 * pieces.error[:, TERM] + np.abs(term) @ np.full(size, _ROUNDING)
    return rows


def _handed_in(laws: TermLaws) -> native.TermLaws:
    atoms, pieces, ends = laws.atoms, laws.pieces.in_order(), laws.ends
    return native.TermLaws(
        laws.discrete,
        _by_owner(atoms.owner, atoms.value, atoms.mass),
        (pieces.owner, _segments(pieces)),
        _by_owner(ends.owner, ends.mass, ends.low, ends.high, ends.upper.astype(np.float64)),
    )


def chi_squares(cases: Cases) -> native.ChiSquares | None:
    """The sum of each kind's terms, if those are weighted χ² variables. They add in ν and λ."""
    form, term, (kinds, copies) = cases.law.chi_square(), cases.system.term, cases.kinds
    if form is None or term.shape != "linear" or term.weights[kinds].min() < 0:
        return None
    scale, dof, noncentrality = (column[cases.of(kinds)] for column in form)
    columns = term.weights[kinds] * scale, copies * dof, copies * noncentrality
    return native.ChiSquares(np.stack(columns, axis=-1, dtype=np.float64))


def fitted_terms(cases: Cases, fit_error: float, least: float, threads: int) -> native.FittedTerms:
    """Any terms. No tail needs a probability under `least` of any of them."""
    system, law, (kinds, copies) = cases.system, cases.law, cases.kinds
    sensors, deepest = cases.of(kinds), law.deepest_tails()

    def fit(first: int, end: int, low: float, high: float) -> native.TermLaws:
        own = sensors[first:end].ravel()
        return _handed_in(term_laws(system, own, law, TailSizes(low, high), fit_error))

    tails = _FIRST_TAILS
    if system.discrete and law.greatest.max() < _FEW_CODES:
        tails = _WHOLE_LAW
    elif least > _FIRST_TAILS.high:  # then no case has to be fitted again
        tails = TailSizes(max(least, deepest.low), max(least, deepest.high))
    return native.FittedTerms(cases.count, copies, fit, tails, deepest, _gauss_rules(), threads)
