"""The likeliest values of a sum, which would keep the bounds of the inversion wide near them."""

import math

import numpy as np

from fastfuse.analysis.atoms import ZERO, SortedAtoms
from fastfuse.numerics.arrays import Floats

# The search keeps a beam of partial sums, of a width within these limits and such that width times
# terms is the third. It tries so many atoms of each term.
_NARROWEST_BEAM, _WIDEST_BEAM, _BEAM_WORK, _ATOMS_TRIED = 16, 1 << 12, 1 << 17, 64


def likeliest_values(terms: list[Floats], theta: float, log_mgf: float) -> tuple[Floats, Floats]:
    """The values of S that are likeliest when tilted by θ, by a beam search over its terms.

    Each comes with the tilted probability of those ways to reach it that stayed in the beam.

    Args:
        terms: For each, two rows: the values of its atoms, and ln of their probabilities.
        log_mgf: ln E exp(θS).
    """
    sums, log_scale = ZERO, -log_mgf
    width = min(max(_BEAM_WORK // len(terms), _NARROWEST_BEAM), _WIDEST_BEAM)
    for values, log_mass in terms:
        logs = log_mass + theta * values
        tried = np.argsort(-logs)[:_ATOMS_TRIED]
        sums = sums.plus(SortedAtoms(values[tried], np.exp(logs[tried, None] - logs.max())))
        # The masses are kept near 1, and their common factor as a logarithm.
        mass, peak = sums.mass[:, 0], sums.mass.max()
        kept = np.sort(np.argpartition(-mass, width)[:width]) if mass.size > width else slice(None)
        sums = SortedAtoms(sums.values[kept], sums.mass[kept] / peak)
        log_scale += logs.max() + math.log(peak)
    return sums.values, sums.mass[:, 0] * math.exp(log_scale)
