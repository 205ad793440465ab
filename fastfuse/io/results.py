"""Results as tidy rows, in JSON or CSV."""

import csv
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.files import write_atomically
from fastfuse.model.description import plain
from fastfuse.model.performance import Performance

VERSION = 1
SUFFIXES = [".csv", ".json"]

Row = dict[str, Any]


def performance_rows(result: Performance) -> list[Row]:
    """A row for each operating point."""
    columns = {"threshold": result.threshold}
    for rate in ("pfa", "pd", "pmiss"):
        low, high = getattr(result, f"{rate}_interval") or (None, None)
        columns |= {rate: getattr(result, rate), f"{rate}_low": low, f"{rate}_high": high}
    run = {"method": result.method, "trials": result.trials, "seed": result.seed}
    return [
        {name: None if v is None else float(np.ravel(v)[i]) for name, v in columns.items()} | run
        for i in range(np.size(result.threshold))
    ]


def to_json(rows: list[Row], summary: Row) -> str:
    """One object: the format's version, the entries of `summary`, and `rows`."""
    document = {"format": "fastfuse-result", "version": VERSION, **summary, "rows": rows}
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    # A spreadsheet runs text that starts like a formula; an apostrophe keeps it text.
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def to_csv(rows: list[Row], columns: list[str] | None = None) -> str:
    """A header and the rows. `columns` names the header where there may be no rows."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0]))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def write_rows(path: Path, rows: list[Row], summary: Row, columns: list[str] | None = None) -> None:
    """Write JSON or CSV, by the suffix."""
    if path.suffix.lower() == ".json":
        write_atomically(path, to_json(rows, summary).encode())
    else:
        text = to_csv(rows, columns)
        # Without a byte-order mark, Excel reads names in the local code page.
        write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))
