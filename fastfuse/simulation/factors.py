"""A network's fading, as the kernels draw it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri

from fastfuse._ext.sampler import GENERATORS
from fastfuse.laws.energy import Gains
from fastfuse.laws.gains import GainLaw, LogLaw, law_of
from fastfuse.model.fading import RandomGain
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.roots import crossing
from fastfuse.simulation.curves import Curves, constants, quintics

_SCORES = np.linspace(-11, 11, 23)  # the normals that are drawn stay inside
_TOLERANCE = 1e-7  # of ln G: the precision of a float
_LOG_ZERO = -200.0  # the kernels make a gain of 0 from it


def _atoms(law: GainLaw) -> Floats:
    below, above = np.cumsum(law.weights)[:-1], np.cumsum(law.weights[::-1])[-2::-1]
    scores = np.where(below < above, ndtri(np.minimum(below, 1)), -ndtri(np.minimum(above, 1)))
    logs = np.log(np.maximum(law.values, np.exp(_LOG_ZERO)))
    return constants(np.zeros(logs.size, np.int64), np.r_[-40, scores], logs)[1]


def _continuum(law: LogLaw) -> Floats:
    def log_quantile(_: Ints, score: Floats) -> list[Floats]:
        tail = log_ndtr(-np.abs(score))

        def excess(y: Floats) -> Floats:
            return np.where(score < 0, law.table(0, y, 1) - tail, tail - law.table(0, y, 2))

        low, high = (np.full(score.shape, end) for end in law.knots[[0, -1]])
        return [crossing(excess, low, high)]

    spans = np.stack([_SCORES[:-1], _SCORES[1:]])
    owner = np.arange(spans.shape[1])
    return quintics(log_quantile, owner, spans, lambda moves: np.full(moves.shape, _TOLERANCE))[1]


@lru_cache(maxsize=64)
def _quantiles(law: GainLaw) -> Floats:
    """The pieces of ln G as a function of its normal score."""
    return _continuum(law.smooth) if law.smooth else _atoms(law)


def _columns(factor: RandomGain, dof: int, sensors: int, curves: list[Floats]) -> Floats:
    """Each sensor's `ff_factor`. It appends the pieces of the quantiles that they name."""
    parameter = np.broadcast_to(factor.parameter(dof), sensors).astype(np.float64)
    steady = np.isinf(parameter)
    if factor.generator() == "quantiles":
        distinct, index = np.unique(parameter, return_inverse=True)
        for kind, value in enumerate(distinct.tolist()):
            law = law_of(factor, value)
            parameter[index == kind], steady[index == kind] = len(curves), law is None
            curves += [_quantiles(law)] if law else []
    generator = GENERATORS.index("steady"), GENERATORS.index(factor.generator())
    return np.column_stack([np.where(steady, *generator), np.where(steady, 0, parameter)])


@dataclass(frozen=True)
class Factors:
    """The arrays of the native `ff_fading`."""

    common: Floats
    own: Floats
    rows: NDArray[np.float32]
    quantiles: Curves

    @classmethod
    def none(cls, sensors: int) -> "Factors":
        """For so many steady gains."""
        rows = np.empty((sensors, 0), np.float32)
        return cls(np.empty((0, 2)), np.empty((sensors, 0, 2)), rows, Curves.of([]))

    @classmethod
    def of(cls, gains: Gains, dof: int, sensors: Ints) -> "Factors":
        """What is random in the gains of `sensors`. A lone row is not."""
        curves: list[Floats] = []
        common, own = np.empty((len(gains.common), 2)), np.empty((sensors.size, len(gains.own), 2))
        for k, factor in enumerate(gains.common):
            common[k] = _columns(factor, dof, 1, curves)
        for k, factor in enumerate(gains.own):
            own[:, k] = _columns(factor, dof, gains.rows.shape[1], curves)[sensors]
        rows = gains.rows[: None if len(gains.rows) > 1 else 0, sensors].T
        quantiles = Curves.of([(np.full(len(own), k), own) for k, own in enumerate(curves)])
        return cls(common, own, np.ascontiguousarray(np.minimum(rows, 1e38), np.float32), quantiles)
