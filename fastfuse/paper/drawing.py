"""Draws the paper's figures. Importing this module imports matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.plots import COLOURS, LABELS, panels, save, style
from fastfuse.paper.experiments import MODELS, Figure


def _finish(picture: Any, legend_from: Any, number: int, figure: Figure, path: Path) -> None:
    picture.legend(*legend_from.get_legend_handles_labels(), loc="outside right center")
    picture.suptitle(f"Figure {number}. {figure.title}")
    picture.supxlabel(figure.assumed, fontsize="small")
    save(picture, path)


def draw_curves(path: Path, number: int, figure: Figure) -> None:
    """A panel for each model."""
    picture, axes = panels(2, 2, sharex=True, sharey=True)
    x = "pfa" if figure.x == "requested_pfa" else figure.x
    for axis, (model, title) in zip(axes, MODELS.items(), strict=True):
        for index, line in enumerate(dict.fromkeys(row[figure.line] for row in figure.rows)):
            rows = [r for r in figure.rows if (r["model"], r[figure.line]) == (model, line)]
            label = line if figure.line == "rule" else f"power {line:g}"
            look = style(index) | {"ls": "--" if label.startswith("linear") else "-"}
            axis.plot([r[x] for r in rows], [r["pd"] for r in rows], label=label, **look)
        axis.set(xlabel=LABELS[figure.x], ylabel=LABELS["pd"], ylim=(0, 1.02))
        axis.set_title(title, fontsize="medium")
        axis.label_outer()
    _finish(picture, axes[0], number, figure, path)


def draw_allocation(path: Path, number: int, figure: Figure) -> None:
    """The channels and SNRs, above the paper's allocation and the design."""
    picture, axes = panels(2, 2, sharex=True)
    column = {name: np.array([row[name] for row in figure.rows]) for name in figure.rows[0]}
    sensor, first = column["sensor"], figure.rows[0]
    labels = {
        "paper": f"Paper's allocation:\nPd {first['paper_model_pd']:.3f} by its formula,\n"
        f"{first['paper_true_pd']:.3f} in truth",
        "design": f"fastfuse design:\nPd {first['design_pd']:.3f} in truth",
    }
    axes[0].bar(sensor, column["gain"], color=COLOURS[6])
    axes[1].plot(sensor, column["snr_db"], "o", color=COLOURS[7])
    for axis, quantity in zip(axes[2:], ("power", "bits"), strict=True):
        for index, (name, label) in enumerate(labels.items()):
            look = {"color": COLOURS[index], "hatch": "//" * index, "label": label}
            axis.bar(sensor + 0.4 * index - 0.2, column[f"{name}_{quantity}"], 0.4, **look)
        axis.set(xlabel="Sensor", xticks=sensor)
    names = "Channel gain, h (amplitude)", "SNR (dB)", "Transmit power (linear)", "Bits"
    for axis, name in zip(axes, names, strict=True):
        axis.set_ylabel(name)
    _finish(picture, axes[2], number, figure, path)
