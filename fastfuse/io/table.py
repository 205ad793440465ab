"""A tidy table of results."""

import itertools
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.results import Row, write_rows
from fastfuse.model import checks

_PRINTED = 30  # rows


@dataclass(frozen=True, repr=False)
class Table:
    """Rows with the same columns. `table[name]` is a column as an array."""

    columns: tuple[str, ...]
    _cells: Collection[tuple[Any, ...]]

    @property
    def rows(self) -> list[Row]:
        """A dictionary for each row."""
        return list(self)

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[Row]:
        return (dict(zip(self.columns, cells, strict=True)) for cells in self._cells)

    def __getitem__(self, column: str) -> np.ndarray:
        index = self.columns.index(checks.choice("column", column, self.columns))
        return np.array([cells[index] for cells in self._cells])

    def _printed(self) -> tuple[str, Sequence[str]]:
        """The title and the columns of the printed form."""
        return f"Table of {len(self):,} rows", self.columns

    def __repr__(self) -> str:
        title, shown = self._printed()
        lines = [shown, *([row[key] for key in shown] for row in itertools.islice(self, _PRINTED))]
        text = [[f"{v:.6g}" if isinstance(v, float) else str(v) for v in line] for line in lines]
        widths = [max(map(len, column)) for column in zip(*text, strict=True)]
        table = ["  ".join(map(str.rjust, line, widths)) for line in text]
        return "\n".join([title, *table, *["..."] * (len(self) > _PRINTED)])

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.rows, columns=list(self.columns))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV or JSON, by the suffix."""
        write_rows(Path(path), self.rows, {})
