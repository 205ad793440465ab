"""The picture of a recording. Importing this module imports matplotlib."""

from pathlib import Path

import numpy as np

from fastfuse.io.plots import COLOURS, literal, panels, save
from fastfuse.numerics.arrays import Floats


def draw_statistic(
    path: Path, title: str, times: Floats, unit: str, low: Floats, high: Floats, threshold: Floats
) -> None:
    """The range of S between consecutive `times`, against the threshold there."""
    figure, (axis,) = panels(1, 1)
    low, high, threshold = (np.r_[side, side[-1]] for side in (low, high, threshold))
    axis.fill_between(times, low, high, step="post", color=COLOURS[0], lw=0.6, label="statistic")
    least, most = np.fmin.reduce(threshold), np.fmax.reduce(threshold)
    label = "tracked threshold" if least < most else "threshold"
    axis.plot(times, threshold, drawstyle="steps-post", color=COLOURS[3], label=label)
    if np.all(~(low < 0)) and np.nanmax([*high, 0]) > 20 * least > 0:
        axis.set_yscale("log")
    axis.set(xlabel=f"Time ({unit})", ylabel="Fused statistic, S", title=literal(title))
    figure.legend(loc="outside right center")
    save(figure, path)
