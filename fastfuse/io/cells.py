"""What the text of one cell says."""

import re
import unicodedata
from collections.abc import Sequence

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)
_MISSING = {"nan", "na", "n/a", "null", "none", "-", "?"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])")  # such as #DIV/0!


def tidy(cell: str) -> str:
    """A cell without the spaces and the typographic signs of a word processor."""
    if cell.isascii():
        return cell.strip()
    cell = unicodedata.normalize("NFKC", cell)
    return re.sub("[\u200b\ufeff]", "", re.sub("[\u2212\u2013]", "-", cell)).strip()


def words(cell: str) -> list[str]:
    """The words and numbers of a cell, in lower case."""
    return re.findall(r"[^\W_]+", tidy(cell).casefold())


def squeezed(cell: str) -> str:
    """'SNR (dB)', 'snr_db' and 'snrDB' are one heading."""
    return "".join(words(cell))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return _NUMBER.fullmatch(tidy(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or what a program writes where it has none."""
    cell = tidy(cell)
    return is_number(cell) or cell.lower() in _MISSING or bool(_SPREADSHEET_ERROR.match(cell))


def is_comment(cell: str) -> bool:
    """Whether a row's first cell makes it a comment."""
    return tidy(cell).startswith("#") and not is_value(cell)


def counts_from(cells: Sequence[str], *firsts: int) -> bool:
    """Whether the cells are consecutive whole numbers that start at one of `firsts`."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in firsts)
