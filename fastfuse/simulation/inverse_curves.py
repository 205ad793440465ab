"""Draws the terms of any law: a standard normal score Z becomes the term at F⁻¹(Φ(Z)).

This serves every observation, encoder and link for which the native sampler has no step.
"""

import numpy as np

from fastfuse.laws.system import System
from fastfuse.laws.term_laws import NEGLIGIBLE
from fastfuse.numerics.arrays import Floats, Ints, Records
from fastfuse.numerics.ragged import kinds_of
from fastfuse.numerics.threads import yield_if_stopped
from fastfuse.simulation.curves import (
    SCORE_TOLERANCE,
    Curves,
    one_curve_each,
    quintics_by_score,
    steps_by_score,
)


def _curve(system: System, sensor: Ints, hypothesis: int) -> Records:
    """That of one sensor."""
    law, if_missing = system.laws[hypothesis], system.term.if_missing[sensor]
    yield_if_stopped()

    def term(outcome: Floats) -> Floats:
        return system.term.at(sensor, outcome) - if_missing

    if law.discrete[sensor]:
        (first,), (last,) = law.support(sensor, NEGLIGIBLE)
        codes = np.arange(first, last + 1)
        return steps_by_score(term(codes), np.exp(law.logpdf(sensor, codes)))
    return quintics_by_score(
        lambda score: term(law.at_score(sensor, score)), lambda moves: SCORE_TOLERANCE * moves
    )


def inverse_curves(system: System, sensors: Ints, hypothesis: int) -> Curves:
    """A curve for each of `sensors`, given that its report arrives.

    The sampler makes the term of a missing report 0, so each term is measured from that one.
    """
    traits = [*system.laws[hypothesis].traits, *system.term.traits]
    first, kind = kinds_of([column[sensors] for column in traits])
    by_kind = [_curve(system, sensors[index, None], hypothesis) for index in first]
    return one_curve_each([by_kind[own] for own in kind])
