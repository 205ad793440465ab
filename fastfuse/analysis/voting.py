"""The exact rates of a vote. The number of votes that arrive has the Poisson binomial law."""

import numpy as np

from fastfuse._ext.convolution import convolve
from fastfuse.analysis.solver import EXTRA_FACTORS, Crossing, Solver
from fastfuse.laws.cases import Cases
from fastfuse.laws.law import RAREST
from fastfuse.laws.rules import KOutOfMVote
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import TINY, Floats
from fastfuse.numerics.bounds import Tails
from fastfuse.numerics.quadrature import lobatto
from fastfuse.numerics.ragged import kinds_of
from fastfuse.numerics.roots import crossing, inverse_interpolation

_PAIRS_AT_ONCE = 1 << 20  # of a threshold and a sensor
# The rates at many thresholds cost about as much as those at one. So a look over the whole range,
# and a second between two of its points, replace most of a search.
_COARSE_POINTS, _FINE_POINTS = 65, 14
_TOLERANCE = 1e-11  # of a threshold from the second look, on the scale of the search
_MARGIN = 1e-9  # the range searched leaves out this share of the smallest rate that is asked for


class VoteCount(Solver):
    """P(at least k votes arrive) as a function of the sensors' local threshold."""

    def __init__(self, cases: Cases, rule: KOutOfMVote) -> None:
        self.rule, self.link, self.law = rule, cases.system.link, cases.observed
        traits = cases.as_columns(self.law.traits_over(np.tile(rule.scale, cases.count)))
        self.sensors, self.kind = kinds_of([*traits, *self.link.traits])
        self._in_cases = cases.of(self.sensors)[:, None]  # [case, threshold, kind]
        # A threshold on a positive observation is sought by its logarithm.
        self._logarithmic = bool((self.law.least >= 0).all())

    def _enough_and_too_few(self, threshold: Floats) -> Floats:
        """The probabilities that k votes arrive at each threshold, and that fewer do."""
        sensors, k, parts = self.sensors, self.rule.k, []
        cases, first = len(self._in_cases), 2 * np.arange(sensors.size + 1)
        batch = max(_PAIRS_AT_ONCE // (cases * self.kind.size), 1)
        for start in range(0, threshold.size, batch):
            edges = np.outer(threshold[start : start + batch], self.rule.scale[sensors])
            log_chances = np.stack(self.law.log_tails(self._in_cases, edges), axis=-1)
            chances = self.link.vote_chances(sensors, log_chances.reshape(-1, sensors.size, 2))
            count = convolve(chances.reshape(len(chances), -1), first, self.kind)
            count = count.reshape(cases, len(edges), -1)
            parts.append([count[..., k:].sum(axis=2), count[..., :k].sum(axis=2)])
        return np.concatenate(parts, axis=2).reshape(2, -1)

    def tails(self, threshold: Floats) -> Tails:
        (enough, too_few), count = self._enough_and_too_few(threshold), self.kind.size
        relative_error = self.law.relative_error * (count + EXTRA_FACTORS)
        return Tails.within(enough, too_few, relative_error, self.law.absolute_error * count)

    def _threshold(self, point: Floats) -> Floats:
        return np.exp(point) if self._logarithmic else point

    def _log_odds(self, point: Floats) -> Floats:
        """ln(P/(1 − P)) of deciding H1, at points on the scale of the search. It falls."""
        enough, too_few = np.maximum(self._enough_and_too_few(self._threshold(point)), TINY)
        return np.asarray(np.log(enough / too_few))

    def _coarse_points(self, rates: Floats) -> Floats:
        """From where every sensor surely votes to where none does."""
        tail = max(_MARGIN * np.minimum(rates, 1 - rates).min() / self.kind.size, RAREST)
        everyone = np.arange(self.kind.size)
        low, high = np.array(self.law.support(everyone, tail)) / self.rule.scale
        ends = np.array([low.min(), high.max()])
        first, last = np.log(np.maximum(ends, TINY)) if self._logarithmic else ends
        return np.linspace(first, last, _COARSE_POINTS)

    def _refuse_if(self, missed: Floats, log_odds: float, limit: str) -> None:
        if missed.size:
            raise InputError(
                f"pfa={missed[0]:g} is out of reach for {self.rule.k} of {self.kind.size} "
                f"votes: {limit} of {1 / (1 + np.exp(-log_odds)):.6g}. Change pfa or k"
            )

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        """The local threshold moves the rate smoothly, so no test needs to be randomised."""
        wanted, coarse = np.log(rates) - np.log1p(-rates), self._coarse_points(rates)
        at_coarse = self._log_odds(coarse)
        ceiling, floor = at_coarse[[0, -1]]
        self._refuse_if(rates[wanted < floor], floor, "bit errors alone give a floor")
        self._refuse_if(rates[wanted > ceiling], ceiling, "losses and bit errors leave a ceiling")

        after = np.maximum((at_coarse <= wanted[:, None]).argmax(axis=1), 1)
        low, high = coarse[after - 1], coarse[after]
        fine = low + (high - low) * lobatto(_FINE_POINTS)[0][:, None]
        at_fine = self._log_odds(fine.ravel()).reshape(fine.shape)
        found, error = inverse_interpolation(fine, at_fine - wanted)
        if (unsure := ~(error < _TOLERANCE) | (found < low) | (found > high)).any():

            def excess(point: Floats) -> Floats:
                return np.asarray(np.arcsinh(wanted[unsure]) - np.arcsinh(self._log_odds(point)))

            found[unsure] = crossing(excess, low[unsure], high[unsure])
        return Crossing(self._threshold(found), self._threshold(found))
