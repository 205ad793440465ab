"""The map of a detector's coverage. Importing this module imports matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fastfuse.io.plots import LABELS, literal, save
from fastfuse.io.results import Row
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats

_CONTOURS = {0.5: "--", 0.9: "-"}
_MAX_PANELS = 6


def _draw(axis: Any, rows: list[Row], sensors: Floats) -> Any:
    """Rows at one place, which differ in height or in an ensemble's row, are averaged."""
    places, which = np.unique([(row["y"], row["x"]) for row in rows], axis=0, return_inverse=True)
    pd = np.bincount(which.ravel(), [row["pd"] for row in rows]) / np.bincount(which.ravel())
    y, x = (np.unique(column) for column in places.T)
    scale = {"cmap": "viridis", "vmin": 0, "vmax": 1}
    if x.size * y.size == pd.size and min(x.size, y.size) > 1:
        grid = pd.reshape(y.size, x.size)
        shown = axis.pcolormesh(x, y, grid, shading="nearest", rasterized=True, **scale)
        for level, dashes in _CONTOURS.items():
            if grid.min() < level < grid.max():
                axis.contour(x, y, grid, [level], colors="k", linewidths=0.8, linestyles=dashes)
                axis.plot([], [], "k", ls=dashes, lw=0.8, label=f"Pd {level}")
    else:
        shown = axis.scatter(places[:, 1], places[:, 0], c=pd, **scale)
    size = 7 if len(sensors) <= 100 else 3
    axis.plot(*sensors.T[:2], "^", color="w", mec="k", ms=size, label="Sensor", clip_on=False)
    title = f"Rule {rows[0]['rule']} at Pfa {rows[0]['pfa']:.3g}"
    axis.set(title=literal(title), xlabel="Source x", ylabel="Source y", aspect="equal")
    return shown


def draw_map(path: Path, rows: list[Row], sensors: Floats) -> None:
    """Pd by the source's place, with a panel for each false-alarm rate."""
    panels: dict[float, list[Row]] = {}
    for row in rows:
        panels.setdefault(row["requested_pfa"], []).append(row)
    if len(panels) > _MAX_PANELS:
        raise InputError(f"a picture holds at most {_MAX_PANELS} maps; got {len(panels)} of pfa")
    width, height = np.ptp([*sensors[:, :2], *((row["x"], row["y"]) for row in rows)], axis=0)
    shape = float(np.clip(height / width, 0.3, 1.2)) if width else 1.0
    figure = Figure(figsize=(7, 0.5 + (0.8 + 5.3 * shape) * len(panels)), layout="compressed")
    figure.set_dpi(120)
    axes = figure.subplots(len(panels), squeeze=False).ravel()
    shown = [_draw(axis, own, sensors) for axis, own in zip(axes, panels.values(), strict=True)]
    figure.colorbar(shown[0], ax=axes.tolist(), label=LABELS["pd"])
    keys = {
        name: key for a in axes for key, name in zip(*a.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)
