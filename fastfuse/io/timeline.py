"""The picture of a recording. Importing this module imports matplotlib."""

from pathlib import Path

import numpy as np

from fastfuse.io.plots import COLOURS, panels, save
from fastfuse.model.checks import Floats


def draw_statistic(
    path: Path, title: str, times: Floats, unit: str, envelope: Floats, threshold: float
) -> None:
    """The range of S between consecutive `times`, against the threshold."""
    figure, (axis,) = panels(1, 1)
    low, high = (np.r_[side, side[-1]] for side in envelope)
    axis.fill_between(times, low, high, step="post", color=COLOURS[0], lw=0.6, label="statistic")
    axis.axhline(threshold, color=COLOURS[3], ls="--", label="threshold")
    if np.all(~(low < 0)) and np.nanmax([*high, 0]) > 20 * threshold > 0:
        axis.set_yscale("log")
    axis.set(xlabel=f"Time ({unit})", ylabel="Fused statistic, S", title=title)
    figure.legend(loc="outside right center")
    save(figure, path)
