"""Pd against power. Importing this module imports matplotlib."""

from pathlib import Path

from matplotlib.ticker import NullLocator

from fastfuse.io.plots import LABELS, literal, panels, save, style
from fastfuse.io.results import Row

_MAX_TICKS = 12


def draw_power(path: Path, title: str, rows: list[Row]) -> None:
    """The design, its bound and the paper's allocation, from a row for each budget."""
    rows = sorted(rows, key=lambda row: row["budget"])
    column = {key: [row[key] for row in rows] for key in rows[0]}
    budget = column["budget"]
    figure, (axis,) = panels(1, 1)
    axis.plot(budget, column["pd_bound"], ":", color="0.3", label="Bound at any power")
    axis.plot(budget, column["budget_bound"], "--", label="Bound within the budget", **style(3))
    axis.plot(budget, column["pd"], label="Design", **style(0))
    axis.plot(budget, column["paper_pd"], label="The paper's allocation", **style(1))
    axis.set(title=literal(title), xlabel="Total transmit power (linear)", ylabel=LABELS["pd"])
    if budget[-1] > 8 * budget[0]:
        axis.set_xscale("log")
    if len(budget) <= _MAX_TICKS:
        axis.set_xticks(budget, [f"{each:g}" for each in budget])
        axis.xaxis.set_minor_locator(NullLocator())
    axis.legend()
    save(figure, path)
