"""Results as tidy rows, in JSON or CSV."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.files import write_atomically
from fastfuse.model import checks
from fastfuse.model.criteria import Criterion
from fastfuse.model.description import plain
from fastfuse.model.performance import Performance

VERSION = 1
SUFFIXES = [".csv", ".json"]
PICTURES = [".png", ".svg", ".pdf"]

Row = dict[str, Any]


def result_rows(point: Row, criterion: Criterion, result: Performance) -> list[Row]:
    """A row for each operating point, which starts with the entries of `point`."""
    columns = {
        "requested_pfa": criterion.arguments.get("pfa"),
        "threshold": result.threshold,
    }
    if criterion.randomize:
        columns["tie"] = np.broadcast_to(np.ravel(result.tie), criterion.values.shape)
    for rate in ("pfa", "pd", "pmiss"):
        low, high = getattr(result, f"{rate}_interval") or (None, None)
        columns |= {rate: getattr(result, rate), f"{rate}_low": low, f"{rate}_high": high}
    run = {"method": result.method, "trials": result.trials, "seed": result.seed}
    none = [None] * criterion.values.size
    cells = [none if v is None else np.ravel(v).astype(float).tolist() for v in columns.values()]
    return [point | dict(zip(columns, row, strict=True)) | run for row in zip(*cells, strict=True)]


def json_text(document: Row, key: str, rows: Iterable[Row]) -> Iterator[str]:
    """One object that ends in a list of rows, a line each, however many there are."""
    yield json.dumps(plain(document), indent=2, allow_nan=False)[:-2] + f',\n  "{key}": ['
    for index, row in enumerate(rows):
        yield ("," if index else "") + "\n    " + json.dumps(plain(row), allow_nan=False)
    yield "\n  ]\n}\n"


def to_json(rows: Iterable[Row], summary: Row) -> Iterator[str]:
    """The format's version, the entries of `summary`, and `rows`."""
    return json_text({"format": "fastfuse-result", "version": VERSION, **summary}, "rows", rows)


def _cell(value: Any) -> Any:
    # A spreadsheet runs text that starts like a formula; an apostrophe keeps it text.
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def to_csv(rows: Iterable[Row], columns: list[str]) -> Iterator[str]:
    """A header and the rows."""
    text = io.StringIO()
    writer = csv.writer(text)
    for cells in itertools.chain([columns], ([_cell(row[c]) for c in columns] for row in rows)):
        writer.writerow(cells)
        yield text.getvalue()
        text.seek(0)
        text.truncate()


def write_rows(path: Path, rows: list[Row], summary: Row) -> None:
    """Write JSON or CSV, by the suffix."""
    if checks.choice("suffix", path.suffix.lower(), SUFFIXES) == ".json":
        write_atomically(path, map(str.encode, to_json(rows, summary)))
    else:
        text = "".join(to_csv(rows, list(rows[0])))
        # Without a byte-order mark, Excel reads names in the local code page.
        write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))
