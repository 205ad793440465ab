"""Averages the tails of S over the fading that sensors share. Given that, they are independent.

P(S > t) = E P(S > t | row, common gain), and likewise for its bounds.
"""

from collections.abc import Callable

import numpy as np

from fastfuse.laws.gains import GainLaw
from fastfuse.laws.log_gain import LogLaw
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.bounds import OUTWARDS, Bounds, Tails
from fastfuse.numerics.quadrature import lobatto

_NODES = 9  # of a panel. Each costs a whole evaluation, and the bounds need few digits
_MAX_HALVINGS = 200
_FIRST_KNOTS = np.array([-np.inf, -3, 0, 3, np.inf])  # in widths from the middle of the law of ln G
_FIRST_FLOOR = 1e-6  # times rtol. It serves every rate from about 1e-5 up
_LOWEST_FLOOR = 1e-55  # the laws of gains reach little further
_ATOMS_AT_ONCE = 1024

# Within this module, tails are arrays [(above, below), (low, estimate, high), test], so that they
# can be added.
_ESTIMATE = 1
_UPPER_BOUND = np.array([[0], [0], [1]])
# From some common gains, the tails given each: an array with one more axis in front. Those under
# the floor that it is given may come out as 0.
TailsGiven = Callable[[Floats, float], Floats]


class _Panels:
    """Gauss–Lobatto panels for ∫ given(G) over a law of ln G.

    Attributes:
        knots: The ends of the panels.
        integrals, errors: [panel, …]: tails, and the likely errors of their estimates.
    """

    def __init__(self, given: Callable[[Floats], Floats], law: LogLaw, knots: Floats) -> None:
        self._given, self._law, self.knots = given, law, knots
        self._known: dict[float, Floats] = {}
        self.integrals, self.errors = self._measure(knots[:-1], knots[1:])

    def _measure(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        nodes, to_series = lobatto(_NODES)
        y = np.outer(left, 1 - nodes) + np.outer(right, nodes)
        points = y.ravel().tolist()  # neighbouring panels share an end
        new = sorted(set(points) - self._known.keys())
        self._known.update(zip(new, self._given(np.exp(new)), strict=True))
        tails = np.array([self._known[point] for point in points])
        weights = (right - left)[:, None] * np.exp(self._law.logpdf(y))
        series = (to_series[[0, -2, -1]] * weights[:, None]) @ tails.reshape(*y.shape, -1)
        series = series.reshape(len(y), 3, *tails.shape[1:])
        # The rule is exact to twice the degree, so the last two coefficients overstate its error.
        errors = np.abs(series[:, 1:, :, _ESTIMATE]).sum(axis=1) / 2
        # A narrow peak of the density can lie between the nodes. It shows as probability that the
        # rule has missed, which counts as an error at the panel's greatest tails.
        mass = np.exp(self._law.log_between(left, right))
        missed = np.maximum(np.abs(weights @ to_series[0] - mass) - self._law.error * mass, 0)
        greatest = tails[:, :, _ESTIMATE].reshape(*y.shape, *errors.shape[1:]).max(axis=1)
        return series[:, 0], np.maximum(errors, missed[:, None, None] * greatest)

    def halve(self, panels: Ints) -> None:
        """Replace some panels by their halves."""
        left, right = self.knots[panels], self.knots[panels + 1]
        middle = (left + right) / 2
        integrals, errors = self._measure(np.append(left, middle), np.append(middle, right))
        self.integrals[panels], self.errors[panels] = integrals[: left.size], errors[: left.size]
        self.integrals = np.insert(self.integrals, panels + 1, integrals[left.size :], axis=0)
        self.errors = np.insert(self.errors, panels + 1, errors[left.size :], axis=0)
        self.knots = np.insert(self.knots, panels + 1, middle)

    def refine(self, rtol: float, floor: float) -> bool:
        """Halve panels until the error is small enough. False if they have become too many."""
        most = self.knots.size + _MAX_HALVINGS
        while True:
            allowed = np.maximum(rtol * self.integrals.sum(axis=0)[:, _ESTIMATE], floor)
            shares = (self.errors / allowed).reshape(len(self.errors), -1)
            failing = shares[:, shares.sum(axis=0) > 1]
            if not failing.size or self.knots.size >= most:
                return not failing.size
            # A call for several panels costs little more than one, so all the worst go together.
            self.halve(np.flatnonzero((failing >= np.minimum(failing.max(axis=0), 1)).any(axis=1)))


def _integral(given: Callable[[Floats], Floats], law: LogLaw, rtol: float, floor: float) -> Floats:
    """∫ given(G) over a law of ln G, by adaptive quadrature.

    The bounds include the quadrature's error, and the ends of the law that are left out.
    """
    ends = law.support(floor / 4)
    panels = _Panels(given, law, np.unique(np.clip(law.middle + law.width * _FIRST_KNOTS, *ends)))
    if not panels.refine(rtol, floor) and not law.is_plain:
        # Halving needs many panels to close in on a jump, so start again with a knot at each.
        panels = _Panels(given, law, np.unique(np.clip(law.knots, *ends)))
        panels.refine(rtol, floor)
    total = panels.integrals.sum(axis=0)
    error = panels.errors.sum(axis=0) + law.error * total[:, _ESTIMATE] + floor / 2
    return np.asarray(total + error[:, None] * OUTWARDS)


def _over_gain(tails: TailsGiven, law: GainLaw, rtol: float, floor: float) -> Floats:
    """The mean over the atoms and the density of G. Rare atoms only raise the upper bound."""

    def given(gains: Floats) -> Floats:
        return tails(gains, floor)

    likely = law.weights > floor / max(law.weights.size, 1)
    total = (law.left_out + law.weights[~likely].sum()) * _UPPER_BOUND
    values, weights = law.values[likely], law.weights[likely]
    for start in range(0, values.size, _ATOMS_AT_ONCE):
        some = slice(start, start + _ATOMS_AT_ONCE)
        total = total + np.tensordot(weights[some], given(values[some]), 1)
    if law.density:
        total = total + (1 - law.weights.sum()) * _integral(given, law.density, rtol, floor)
    return np.asarray(total)


def averaged(tails: TailsGiven, law: GainLaw | None, rtol: float, least: float) -> Tails:
    """The mean of `tails` over a common gain, with `rtol` for the quadrature's error on each side.

    Only the mean needs a relative precision, so each value is asked for down to a floor. If the
    mean turns out to be near that floor, all is done again with a lower one, down to `least`.
    """
    lowest, floor = max(least, _LOWEST_FLOOR), max(_FIRST_FLOOR * rtol, least)
    while True:
        mean = _over_gain(tails, law, rtol, floor) if law else tails(np.ones(1), floor)[0]
        mean = np.clip(mean, 0, 1)
        smallest = float(mean[:, _ESTIMATE].min())
        if 10 * floor <= rtol * smallest or floor <= lowest:
            return Tails(Bounds(mean[0]), Bounds(mean[1])).from_smaller()
        # A mean above the floor says what is needed. One below it says nothing, so the floor is
        # squared.
        needed = rtol * smallest / 100 if smallest > floor else 0
        floor = max(needed, floor**2, lowest)
