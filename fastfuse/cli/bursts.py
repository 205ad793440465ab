"""Shows the bursts that `detect` found, a row at a time, since there may be millions."""

import json
import sys
from collections.abc import Iterable

from fastfuse.cli.output import printable
from fastfuse.io.results import Row, to_json
from fastfuse.model.description import plain
from fastfuse.recordings.result import Detection, remarks, summary, title

_STYLES = {"start": "d", "end": "d", "peak": ".6g", "start_seconds": ".9g", "end_seconds": ".9g"}


def _header(columns: Iterable[str]) -> str:
    return "".join(f"{name.replace('_seconds', ' (s)'):>15}" for name in columns)


def _template(columns: Iterable[str]) -> str:
    return "".join(f" {{{name}:>14{_STYLES[name]}}}" for name in columns) + "\n"


def show(found: Detection, as_json: bool) -> None:
    """The whole result."""
    if as_json:
        sys.stdout.writelines(to_json(found.bursts, summary(found)))
        return
    print(title(found), "", _header(found.bursts.columns), sep="\n")
    sys.stdout.writelines(map(_template(found.bursts.columns).format_map, found.bursts))
    print("", *map(printable, remarks(found)), sep="\n")


class Live:
    """Shows each burst of a pipe as it ends, and so the summary last."""

    def __init__(self, as_json: bool) -> None:
        self._json, self._started = as_json, False

    def add(self, row: Row) -> None:
        """One whole line."""
        if self._json:
            lead = "  , " if self._started else next(to_json([], {})) + "\n    "
            text = f"{lead}{json.dumps(plain(row))}\n"
        else:
            text = ("" if self._started else _header(row) + "\n") + _template(row).format_map(row)
        self._started = True
        print(text, end="", flush=True)

    def finish(self, found: Detection) -> None:
        """What holds for all bursts."""
        if not self._started:
            show(found, self._json)
        elif self._json:
            print("  ]," + json.dumps(plain(summary(found)), indent=2)[1:])
        else:
            print("", title(found), *map(printable, remarks(found)), sep="\n")
