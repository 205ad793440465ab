"""The law that importance sampling draws from, and its trials with their weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from fastfuse._ext.sampler import Sampler, Stop, Stream
from fastfuse._ext.tilted import Tilted
from fastfuse.numerics.arrays import Floats, Ints, Records, as_rows
from fastfuse.simulation.importance.cells import ATOM, SPAN, Cells
from fastfuse.simulation.importance.tilt import Aim
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import blocks, cached_block

# The struct `ff_tilted_cell`.
_TILTED_CELL = np.dtype(
    [("span", SPAN), *((name, float) for name in ("slope", "growth", "offset", "piece", "atom"))]
)
_TICKETS = 1 << 52  # among which a sensor's cells are shared out
_SPARE_TICKETS = 1e-9  # the share that is held back, so that even the rarest cell can have one
_STEEPEST, _FLATTEST = 30, 1e-6  # of a log density across a cell, for which expm1 is precise


class WeightedTrials(NamedTuple):
    """Values of sign·S, and ln of the ratio of the true law to the one they were drawn from."""

    values: Floats
    log_weights: Floats


@dataclass(frozen=True)
class Proposal:
    """The arrays of the native `ff_add_tilted`, which draw `sign`·S.

    Attributes:
        cells, below: An `ff_tilted_cell` for each cell, and the tickets of those before it.
        first, size: Each sensor's range of `cells`.
        bound: Chernoff's bound on the tail aimed at, which is about the greatest weight in it.
    """

    cells: Floats
    below: Ints
    pieces: Floats
    first: Ints
    size: Ints
    sign: int
    bound: float

    def trials(self, source: Stream, start: int, end: int) -> Iterator[WeightedTrials]:
        """Those from `start` to `end`, a block at a time."""
        sampler, sensors = Tilted(self), self.first.size
        size = cached_block(sensors)
        for block, part in blocks(start, end, size):
            bits = source.words(block, 4 * sensors * size).view(np.uint64)  # two for each term
            yield WeightedTrials(*sampler.draw(bits.reshape(sensors, size, 2))[:, part])


@dataclass(frozen=True)
class Untilted:
    """Plain trials, of weight 1: for terms that depend on each other, or are all 0."""

    spec: SamplerSpec
    sign: int = 1
    bound: float = 1.0

    def trials(self, source: Stream, start: int, end: int) -> Iterator[WeightedTrials]:
        """As for `Proposal`."""
        sampler, size = Sampler(self.spec), self.spec.block
        for block, part in blocks(start, end, size):
            values = np.empty(size)
            sampler.draw(source, block * size, values, Stop())
            yield WeightedTrials(values[part], np.zeros(size)[part])


def proposal_for(aim: Aim) -> Proposal:
    """Share each sensor's tickets out among its cells, by their tilted probabilities."""
    cells, copies = aim.cells, aim.copies
    records, log_mass = _tilted_cells(cells, aim)
    first = cells.first
    share = np.exp(log_mass - np.maximum.reduceat(log_mass, first)[cells.owner])
    share /= np.add.reduceat(share, first)[cells.owner]
    # Every cell gets a ticket, and a weight is exact for the tickets that its cell got.
    tickets = np.maximum((share * (1 - _SPARE_TICKETS) * _TICKETS).astype(np.int64), 1)
    by_kind = np.split(tickets, first[1:])
    for own in by_kind:
        own[own.argmax()] += _TICKETS - own.sum()
    records["offset"] -= np.log(tickets / _TICKETS)
    below = np.concatenate([np.cumsum(own) - own for own in by_kind])
    kind, size = np.repeat(np.arange(first.size), copies), np.bincount(cells.owner)
    bound = math.exp(aim.log_bound)
    return Proposal(as_rows(records), below, cells.pieces, first[kind], size[kind], aim.sign, bound)


def _tilted_cells(cells: Cells, aim: Aim) -> tuple[Records, Floats]:
    """An `ff_tilted_cell` for each cell, as if it were always chosen, and ln of its tilted mass.

    Within a cell, the place u from 0 to 1 is drawn with a density proportional to exp(slope·u),
    the line through the tilted log density at its two ends. That has the integral
    width·expm1(slope)/slope, and the log weight of a draw is offset + ln f − slope·u.
    """
    slope, offset = np.ones(cells.mass.size), np.log(cells.mass)  # as they stay for an atom
    log_mass = offset + aim.theta * np.minimum(cells.mean, aim.cap)
    ranged = np.flatnonzero(cells.piece != ATOM)
    left, width, codes = (cells.span[name][ranged] for name in ("left", "width", "codes"))
    polynomials = cells.pieces[cells.piece[ranged]].T

    def tilted_logpdf(position: Floats) -> Floats:
        logpdf, term = polynomial.polyval(position, polynomials, tensor=False)
        return np.asarray(logpdf + aim.theta * np.minimum(term, aim.cap[ranged]))

    at_left, at_right = tilted_logpdf(left), tilted_logpdf(left + width)
    rise = np.clip(at_right - at_left, -_STEEPEST, _STEEPEST)
    rise = slope[ranged] = np.where(np.abs(rise) < _FLATTEST, _FLATTEST, rise)
    log_integral = np.log(width * np.expm1(rise) / rise)
    # Where the slope was held back, the line goes through the higher end.
    log_mass[ranged] = np.where(rise > 0, at_right - rise, at_left) + log_integral
    # A code is drawn whenever u falls in its 1/codes of the cell, so its weight is divided by the
    # mean of exp(slope·u) over that step.
    step_rise = rise / np.maximum(codes, 1)
    offset[ranged] = log_integral - (codes > 0) * np.log(np.expm1(step_rise) / step_rise)

    records = np.empty(slope.size, _TILTED_CELL)
    records["span"], records["piece"], records["atom"] = cells.span, cells.piece, cells.mean
    records["slope"], records["growth"], records["offset"] = slope, np.expm1(slope), offset
    return records, log_mass
