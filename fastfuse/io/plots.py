"""Pictures. Importing this module imports matplotlib."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fastfuse.io.files import write_atomically
from fastfuse.io.results import PICTURES, Row
from fastfuse.model import checks
from fastfuse.model.performance import Performance
from fastfuse.model.rules import RULES

# Okabe and Ito's colours, which colour-blind readers tell apart; markers differ as well.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#999999", "#000000"]
MARKERS = "os^Dv<>P"
LABELS = {
    "samples": "Samples per sensor, N",
    "sensors": "Sensors, M",
    "snr_db": "Mean SNR (dB)",
    "bits": "Bits per sensor",
    "power": "Transmit power per sensor (linear)",
    "half_range": "Half-range, B (units of energy)",
    "bit_error": "Probability that a bit flips",
    "loss": "Probability that a report is lost",
    "k": "Votes that must arrive, k",
    "requested_pfa": "False-alarm probability",
    "pd": "Detection probability",
}
_MAX_BARS, _MAX_LEGEND = 200, 24


def style(index: int) -> dict[str, Any]:
    """The look of the index-th line."""
    marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
    return {"color": COLOURS[index % len(COLOURS)], "marker": marker, "markersize": 4, "lw": 1.3}


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is written.

    It would take what stands between two $ for maths, and leave a label out of the legend if that
    starts with _, so a space of no width goes first.
    """
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def panels(rows: int, columns: int, **shared: Any) -> tuple[Figure, Any]:
    """A figure and its flat list of axes."""
    size = (6 + 2.5 * columns, 3 + 1.6 * rows)
    figure = Figure(figsize=size, layout="constrained", dpi=120)
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axis in axes:
        axis.grid(alpha=0.3)
        axis.set_axisbelow(True)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    """Write the picture in the format of its suffix."""
    data = io.BytesIO()
    kind = checks.choice("suffix", path.suffix.lower(), PICTURES)[1:]
    # An SVG keeps its text as text, and is the same from run to run.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fastfuse"}):
        figure.savefig(data, format=kind, metadata={"Date": None} if kind == "svg" else None)
    write_atomically(path, data.getvalue())


Family = Mapping[str, Performance | None]


def draw_roc(path: Path, title: str, families: Mapping[str, Family]) -> None:
    """A panel for each family of curves, with a line for each rule."""
    families = {name: curves for name, curves in families.items() if any(curves.values())}
    figure, axes = panels(1, len(families), sharex=True, sharey=True)
    # A named rule keeps its colour from picture to picture, where all the lines are of those.
    drawn = list(dict.fromkeys(rule for curves in families.values() for rule in curves))
    order_of = list(RULES) if set(drawn) <= set(RULES) else drawn
    for axis, (name, curves) in zip(axes, families.items(), strict=True):
        for rule, curve in curves.items():
            if curve is not None:
                order, index = np.argsort(curve.pfa), order_of.index(rule)
                seen = order[curve.pfa[order] > 0]
                look = style(index) | {"markevery": (0.02 * (index % 8), 0.16)}
                axis.plot(curve.pfa[seen], curve.pd[seen], label=literal(rule), **look)
        axis.set(title=literal(name), xscale="log", xlabel=LABELS["requested_pfa"], ylim=(0, 1.01))
    axes[0].set_ylabel(LABELS["pd"])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(literal(title), wrap=True)
    save(figure, path)


def draw_sensors(path: Path, title: str, columns: Mapping[str, ArrayLike]) -> None:
    """A panel of bars for each column of per-sensor values."""
    figure, axes = panels(len(columns), 1, sharex=True)
    for axis, colour, (name, column) in zip(axes, COLOURS, columns.items(), strict=False):
        values = np.nan_to_num(np.asarray(column, float), neginf=np.nan, nan=np.nan)
        if values.size <= _MAX_BARS:
            axis.bar(np.arange(values.size), values, color=colour)
        else:
            axis.stairs(values, np.arange(values.size + 1) - 0.5, fill=True, color=colour)
        axis.set_ylabel(name)
    axes[-1].set_xlabel("Sensor")
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.suptitle(literal(title))
    save(figure, path)


def draw_sweep(path: Path, rows: list[Row], x: str, others: list[str]) -> None:
    """Pd against the column `x`, with a line for each combination of the `others`."""
    lines: dict[str, list[Row]] = {}
    named = isinstance(rows[0][x], str)
    for row in rows if named else sorted(rows, key=lambda row: row[x]):
        label = ", ".join(f"{key.removeprefix('requested_')} {row[key]}" for key in others)
        lines.setdefault(label, []).append(row)
    figure, (axis,) = panels(1, 1)
    for index, (label, line) in enumerate(lines.items()):
        places = [literal(row[x]) if named else row[x] for row in line]
        axis.plot(places, [row["pd"] for row in line], label=literal(label), **style(index))
    values = [row[x] for row in rows]
    wide = not named and 0 < 50 * min(values) < max(values)
    name = LABELS.get(x, x.replace("_", " ").capitalize())
    if all(isinstance(value, int) for value in values):
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.set(xlabel=name, ylabel=LABELS["pd"], **{"xscale": "log"} if wide else {})
    if 1 < len(lines) <= _MAX_LEGEND:
        figure.legend(loc="outside right center", fontsize="small")
    save(figure, path)
