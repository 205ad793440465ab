"""S under one hypothesis, as a sum of independent terms."""

import math
from functools import cached_property

from fastfuse.analysis.parts import ChiSquares, Part
from fastfuse.analysis.segments import Steps
from fastfuse.analysis.trimmed import Trimmed
from fastfuse.laws.pieces import TermLaws, deepest_tails, term_laws
from fastfuse.laws.statistic import Statistic

_FIRST_TAILS = 1e-13, 1e-24
_FEW_CODES = 32  # of a sensor; so few are all listed, however rare


class Sum:
    """Makes the parts of one statistic under one hypothesis.

    Attributes:
        error, lost: The relative and the absolute error that its terms' laws give a probability.
        squares, has_atoms: Whether its terms are squares, and whether any value is likely.
    """

    def __init__(self, statistic: Statistic, hypothesis: int, threads: int) -> None:
        self.statistic, self.hypothesis, self.threads = statistic, hypothesis, threads
        self.sensors, self.copies = statistic.kinds()
        energy, self.count = statistic.laws[hypothesis].energy, statistic.active.size
        self._form, self._tails = energy.chi_square(), _FIRST_TAILS
        if statistic.quantizer.discrete and statistic.quantizer.top.max() < _FEW_CODES:
            self._tails = 0, 0
        plain = statistic.quantizer.exact and not statistic.link.loss.any()
        if not (plain and statistic.term.shape == "linear"):
            self._form = None
        self.error = self.count * (energy.error + 3e-9 * (self._form is None))
        self.squares = statistic.term.centers is not None
        self.has_atoms = statistic.discrete or bool(statistic.link.loss.any())
        self.lost = self.count * energy.lost

    @cached_property
    def _laws(self) -> tuple[TermLaws, Steps | None]:
        laws = term_laws(self.statistic, self.sensors, self.hypothesis, self._tails)
        return laws, Steps(laws.pieces, laws.coded) if laws.pieces.owner.size else None

    def middle(self) -> float:
        """A value in the body of the law."""
        if any(self._tails):
            return self.part(1, math.inf, 0.03).cumulants(0)[1]
        atoms = self._laws[0].lumps
        return float(self.copies[atoms.owner] @ (atoms.mass * atoms.low))

    def part(self, side: int, level: float, drop: float) -> Part:
        """The law of side·S, for its tail at about `level`. It may leave out about `drop`."""
        if self._form is not None:
            scale, nc = (column[self.sensors] for column in self._form)
            dof = self.statistic.laws[self.hypothesis].energy.dof[self.sensors]
            scale = side * scale * self.statistic.term.weights[self.sensors]
            return ChiSquares(scale, self.copies * dof, self.copies * nc)
        if side < 0 <= level < math.inf and self.squares:
            nothing = Part()  # a sum of squares is never negative, though its fits may be
            nothing.top = 0.0
            return nothing
        drop, deepest = drop / self.count, deepest_tails(self.statistic, self.hypothesis)
        while True:
            part = Trimmed(*self._laws, self.copies, side, level, drop, self.threads)
            low, high = (
                max(min(drop * 1e-6, tail), least) if wanted else tail
                for tail, wanted, least in zip(self._tails, part.wanted, deepest, strict=True)
            )
            if (low, high) == self._tails:
                return part
            self._tails = low, high
            del self._laws
