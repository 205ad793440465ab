"""Tells a table's labels from its numbers, and matches them with the sensors' names."""

import re
from collections import Counter
from collections.abc import Sequence

from fastfuse.io.cells import counts_from, is_value, squeezed, tidy, words
from fastfuse.io.columns import NAMES
from fastfuse.io.sheet import Sheet
from fastfuse.io.units import is_unit
from fastfuse.model.checks import InputError, show, warn

# Headings of a column that tells the rows apart. "Unnamed: 0" is an index that pandas read back.
_INDEX = re.compile(
    r"(index|idx|row|trial|run|draw|snapshot|reali[sz]ation|sample|measurement|iteration|frame|"
    r"point|position|site|source)(id|index|no|nr|number)?|time(s|ms|stamp)?|date|unnamed\d+"
)
# These may as well be sensors' names, so their cells must count the rows too.
_SHORT_INDEX = {"i", "k", "n", "t", "no", "nr", "num", "number"}
_TELLING_COUNT = 4  # rows; fewer values are 1, 2, 3 by chance too often


def heads_labels(heading: str) -> bool:
    """Whether a heading is that of a column of indices or names."""
    return squeezed(heading) in NAMES or _INDEX.fullmatch(squeezed(heading)) is not None


def filled_columns(sheet: Sheet) -> list[int]:
    """Those with a heading or a cell."""
    return [at for at, cells in enumerate(sheet.columns) if sheet.headings[at] or any(cells)]


def label_columns(sheet: Sheet) -> list[int]:
    """The columns of indices, names and remarks."""
    filled, labels = filled_columns(sheet), []
    for column in filled:
        heading, cells, leading = sheet.headings[column], sheet.columns[column], column == filled[0]
        # Further right, a cell such as "3 dB" is a bad number, and no label.
        numeric = any(is_value(c) or (not leading and re.match(r"[-+.]?\d", c)) for c in cells)
        if (
            heads_labels(heading)
            or (any(cells) and not numeric and not all(map(is_unit, cells)))
            or (leading and sheet.header and not heading)
            or (leading and squeezed(heading) in _SHORT_INDEX and counts_from(cells, 0, 1))
        ):
            labels.append(column)
    return labels


def name_column(sheet: Sheet) -> int | None:
    """The column whose heading says that it holds the sensors' names."""
    headings = list(map(squeezed, sheet.headings))
    return next((headings.index(name) for name in NAMES if name in headings), None)


def with_numbered_header(sheet: Sheet) -> Sheet:
    """Take a first row such as "trial,101,102", or pandas's ",0,1", for the header."""
    if sheet.header or len(sheet.rows) < 2:
        return sheet
    corner, *others = (sheet.columns[column][0] for column in filled_columns(sheet))
    numbered = all(map(str.isdigit, others)) and len(set(others)) == len(others)
    if heads_labels(corner) or (not corner and numbered):
        return sheet.below_first_row()
    return sheet


def starts_as_pandas_does(sheet: Sheet) -> bool:
    """Whether a first row of 0, 1, ... stands over floats as pandas writes them, such as 4.0."""
    columns = [sheet.columns[column] for column in filled_columns(sheet)]
    if sheet.header or len(sheet.rows) < 2 or len(columns) < 2:
        return False
    whole = [{cell.lstrip("-").isdigit() for cell in column[1:]} for column in columns]
    uniform = {False} in whole and {False, True} not in whole
    return uniform and counts_from([column[0] for column in columns], 0)


def warn_of_counting(sheet: Sheet, column: int, meaning: str) -> None:
    """Warn if a column that is read as `meaning` looks like an index."""
    cells = sheet.columns[column]
    if len(cells) >= _TELLING_COUNT and counts_from(cells, 0, 1):
        warn(
            f"{sheet.path}: {sheet.name(column)} counts the rows, but is read as {meaning}; give "
            "it the heading 'index' if it is one"
        )


def warn_of_other_order(sheet: Sheet, taken: Sequence[str]) -> None:
    """Warn if the columns are `taken` in the file's order, but a row above lists them otherwise."""
    order = list(map(squeezed, taken))
    known = set(order)
    for row in filter(None, [*sheet.titles, sheet.header]):
        said = [
            word for word in words(" ".join(row.cells)) if word in known and word.isidentifier()
        ]
        if len(listed := list(dict.fromkeys(said))) > 1 and listed != order:
            warn(
                f"{sheet.path}, row {row.number} lists {show(listed)}, but the columns are read "
                f"as {show(order)}; head each column with its name alone"
            )


def comparable(name: str) -> str:
    """A sensor's name without its case and separators. A spreadsheet drops leading zeros too."""
    name = re.sub(r"[\s_#-]", "", tidy(name).casefold())
    return str(int(name)) if name.isdecimal() else name


def order_by_names(
    sheet: Sheet, labels: Sequence[str], names: Sequence[str], kind: str
) -> list[int] | None:
    """For each sensor, which of the labels is its own. None where they are not the names.

    `kind` is what they label: "column" or "row".
    """
    found, wanted = list(map(comparable, labels)), list(map(comparable, names))
    if len(set(wanted)) < len(wanted):  # such as "a1" and "A-1"
        found, wanted = list(labels), list(names)
    counts, known = Counter(found), set(wanted)
    if not known & counts.keys() or len(known) < len(wanted):
        return None
    odd = [name for name, key in zip(names, wanted, strict=True) if counts[key] != 1]
    if not odd:
        if spare := [label for label, key in zip(labels, found, strict=True) if key not in known]:
            warn(f"{sheet.path}: these {kind}s name no sensor, and are ignored: {show(spare)}")
        places = {key: place for place, key in enumerate(found)}
        return [places[key] for key in wanted]
    if counts_from(found, 0, 1):
        return None
    problem = f"{sheet.path} must have one {kind} for the sensor {show(odd[0])}"
    if len(found) != len(wanted) or any(
        key in known and key != own for key, own in zip(found, wanted, strict=True)
    ):
        raise InputError(f"{problem}; it has {show(list(labels))}")
    warn(f"{problem}; {show(labels[names.index(odd[0])])}, which stands in its place, is taken")
    return None
