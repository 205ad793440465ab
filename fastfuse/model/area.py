"""A rectangle of source points."""

from typing import Any

import numpy as np

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.fading import MAX_GAINS, MAX_ROWS, checked_positions
from fastfuse.numerics.arrays import Floats

KEYS = ["x", "y", "z", "points"]
DEFAULT_POINTS = 50
_MARGIN = 0.15  # around the sensors, as a share of their longer extent


def _side(name: str, given: Any) -> Floats:
    ends = checks.vector(name, given)
    if ends.size != 2 or not -checks.MAX_SCALE <= ends[0] < ends[1] <= checks.MAX_SCALE:
        raise InputError(f"{name} must be a low end and a higher one; got {checks.show(given)}")
    return ends


def source_grid(positions: Any, area: dict[str, Any]) -> Floats:
    """The centres of nearly square cells that tile a rectangle, with x running fastest.

    Args:
        positions: The sensors, which the rectangle surrounds by default.
        area: `x` and `y`, each [low, high]; `z`, the height; `points`, along the longer side.
    """
    for key in area:
        checks.choice("key of a rectangle", key, KEYS)
    places = checked_positions(positions)
    low, high = places.min(axis=0)[:2], places.max(axis=0)[:2]
    margin = _MARGIN * (high - low).max() or 10.0
    sides = [
        _side(name, area.get(name, [low[i] - margin, high[i] + margin]))
        for i, name in enumerate("xy")
    ]
    lengths = np.ptp(sides, axis=1)
    points = checks.whole("points", area.get("points", DEFAULT_POINTS), 2, MAX_ROWS)
    counts = [max(2, round(points * share)) for share in lengths / lengths.max()]
    if counts[0] * counts[1] > (most := min(MAX_ROWS, MAX_GAINS // len(places))):
        raise InputError(
            f"points must give a map of at most {most:,} points for {len(places):,} sensors; "
            f"got {counts[0]:,} by {counts[1]:,}"
        )
    axes = [
        np.linspace(side[0], side[1], 2 * n + 1)[1::2]
        for side, n in zip(sides, counts, strict=True)
    ]
    if places.shape[1] == 3:
        height = checks.number("z", area.get("z", 0), -checks.MAX_SCALE, checks.MAX_SCALE)
        axes.append(np.array([height]))
    elif "z" in area:
        raise InputError("z needs sensors that have a z too")
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
