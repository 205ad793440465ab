"""The table that `allocate` and `design` share: a row for each sensor."""

from typing import Any

import numpy as np

from fastfuse.cli import options
from fastfuse.cli.output import Columns, Output, cell
from fastfuse.io.results import Row
from fastfuse.io.scenario import Scenario

_HEADINGS = {"gain": "gain", "snr_db": "SNR (dB)", "power": "power", "bits": "bits"}
_MAX_EDGES = 7  # in a printed row


def _edges(row: Row) -> str:
    texts = [f"{edge:.4g}" for edge in row["edges"]]
    return " ".join([*texts[:3], "...", *texts[-3:]] if len(texts) > _MAX_EDGES else texts) or "-"


def papers_range(scenario: Scenario) -> dict[str, Any]:
    """The argument `half_range` of `allocate`, if the scenario has one."""
    own = scenario.settings.get("allocate", {}).get("half_range")
    return options.given(half_range=own or getattr(scenario.quantizer, "half_range", None))


def report(
    output: Output,
    scenario: Scenario,
    title: str,
    values: dict[str, Any],
    notes: list[str],
    **summary: Any,
) -> None:
    """Show each sensor's gain and SNR beside its `values`, and draw them if asked."""
    net = scenario.network
    values = {"gain": net.gain, "snr_db": net.snr_db} | values
    lists = {
        key: [own.tolist() for own in v] if key == "edges" else np.full(net.sensors, v).tolist()
        for key, v in values.items()
    }
    rows = [
        {"sensor": name} | {key: column[index] for key, column in lists.items()}
        for index, name in enumerate(scenario.names or range(net.sensors))
    ]
    columns: Columns = {"sensor": cell("sensor", "")}
    columns |= {_HEADINGS.get(key, key): _edges if key == "edges" else cell(key) for key in values}
    output.emit(title, columns, rows, notes, **summary)
    if output.plot:
        from fastfuse.io.plots import draw_sensors

        bars = {heading[0].upper() + heading[1:]: lists[key] for key, heading in _HEADINGS.items()}
        draw_sensors(output.plot, title, bars)
