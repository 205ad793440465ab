"""The table that `allocate` and `design` share: a row for each sensor."""

from typing import Any

import numpy as np

from fastfuse.cli.output import Columns, Output, cell
from fastfuse.io.scenario import Scenario

_HEADINGS = {"gain": "gain", "snr_db": "SNR (dB)", "power": "power", "bits": "bits"}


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
    lists = {key: np.broadcast_to(v, net.sensors).tolist() for key, v in values.items()}
    rows = [
        {"sensor": name} | {key: column[index] for key, column in lists.items()}
        for index, name in enumerate(scenario.names or range(net.sensors))
    ]
    columns: Columns = {"sensor": cell("sensor", "")}
    columns |= {_HEADINGS.get(key, key): cell(key) for key in values}
    output.emit(title, columns, rows, notes, **summary)
    if output.plot:
        from fastfuse.io.plots import draw_sensors

        bars = {heading[0].upper() + heading[1:]: lists[key] for key, heading in _HEADINGS.items()}
        draw_sensors(output.plot, title, bars)
