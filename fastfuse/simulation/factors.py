"""A network's fading, as the native sampler draws it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from fastfuse._ext.sampler import GENERATORS
from fastfuse.laws.cache import remembered
from fastfuse.laws.gains import GainLaw, law_of
from fastfuse.laws.log_gain import LogLaw
from fastfuse.laws.sharing import Gains
from fastfuse.model.fading import RandomGain
from fastfuse.numerics.arrays import Floats, Ints, Records
from fastfuse.numerics.roots import crossing
from fastfuse.simulation.curves import (
    SCORE_TOLERANCE,
    Curves,
    one_curve_each,
    quintics_by_score,
    steps_by_score,
)

_LEAST_GAIN = np.exp(-200.0)  # stands for 0, which has no logarithm. As a float it is 0 again
_GREATEST_FLOAT = 1e38


def _log_gain_at(law: LogLaw, score: Floats) -> Floats:
    """The ln G that has the same tails as a normal score. The smaller one is solved for."""
    log_tail = log_ndtr(-np.abs(score))

    def excess(y: Floats) -> Floats:
        below, above = law.log_tails(y)
        return np.where(score < 0, below - log_tail, log_tail - above)

    return crossing(excess, np.full(score.shape, law.knots[0]), np.full(score.shape, law.knots[-1]))


@remembered(64)
def _quantile_curve(law: GainLaw) -> Records:
    """ln G as a function of its normal score."""
    if (density := law.density) is None:
        return steps_by_score(np.log(np.maximum(law.values, _LEAST_GAIN)), law.weights)
    return quintics_by_score(
        lambda score: _log_gain_at(density, score),
        lambda moves: np.full(moves.shape, SCORE_TOLERANCE),
    )


def _native_factor(factor: RandomGain, dof: int, sensors: int, curves: list[Records]) -> Floats:
    """Each sensor's `ff_factor`: its generator, and that one's parameter.

    The parameter of the generator "quantiles" is an index into `curves`, to which this appends.
    """
    parameter = np.broadcast_to(factor.parameter(dof), sensors).astype(np.float64)
    steady = np.isinf(parameter)
    if factor.generator() == "quantiles":
        distinct, index = np.unique(parameter, return_inverse=True)
        for kind, value in enumerate(distinct.tolist()):
            law = law_of(factor, value)
            parameter[index == kind], steady[index == kind] = len(curves), law is None
            if law is not None:
                curves.append(_quantile_curve(law))
    generator = np.where(steady, GENERATORS.index("steady"), GENERATORS.index(factor.generator()))
    return np.column_stack([generator, np.where(steady, 0, parameter)])


@dataclass(frozen=True)
class Factors:
    """The arrays of the native `ff_fading`.

    Attributes:
        common, own: An `ff_factor` for each [factor], and for each [sensor, factor].
        rows: [sensor, row].
    """

    common: Floats
    own: Floats
    rows: NDArray[np.float32]
    quantiles: Curves

    @classmethod
    def steady(cls, sensors: int) -> "Factors":
        """For so many sensors whose gains are not random."""
        no_rows = np.empty((sensors, 0), np.float32)
        return cls(np.empty((0, 2)), np.empty((sensors, 0, 2)), no_rows, Curves.of([]))

    @classmethod
    def of(cls, gains: Gains, dof: int, sensors: Ints) -> "Factors":
        """What is random in the gains of `sensors`. A lone row is not."""
        curves: list[Records] = []
        row_count, network_size = gains.rows.shape
        common, own = np.empty((len(gains.common), 2)), np.empty((sensors.size, len(gains.own), 2))
        for k, factor in enumerate(gains.common):
            common[k] = _native_factor(factor, dof, 1, curves)
        for k, factor in enumerate(gains.own):
            own[:, k] = _native_factor(factor, dof, network_size, curves)[sensors]
        random_rows = gains.rows if row_count > 1 else gains.rows[:0]
        rows = np.ascontiguousarray(np.minimum(random_rows[:, sensors].T, _GREATEST_FLOAT), "f4")
        return cls(common, own, rows, one_curve_each(curves))
