"""The file format of checkpoints and parts. docs/formats.md describes it."""

import base64
import hashlib
import itertools
import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.io.files import COUNTS_FORMAT, read_bytes, write_atomically
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.description import plain
from fastfuse.model.performance import Performance
from fastfuse.runs.matching import Matcher
from fastfuse.simulation.grid import FineGrid, Tally, ThresholdGrid, VoteGrid, WeightedGrid

FORMAT, VERSION = COUNTS_FORMAT, 1
MAX_BYTES = 2**31

_MAX_ENTRIES = 1 << 27  # in one array
_GRIDS: dict[str, Any] = {
    "thresholds": ThresholdGrid,
    "fine": FineGrid,
    "weighted": WeightedGrid,
    "votes": VoteGrid,
}

Entry = dict[str, Any]
State = Tally | Performance


@dataclass(frozen=True)
class Header:
    """What all the jobs in a file share. `trials` are those of the whole run, over all shards."""

    command: str
    scenario: dict[str, Any]
    method: str
    seed: int | None
    stream: int | None
    trials: int | None
    shard: list[int]

    @property
    def digests(self) -> dict[str, Any]:
        """What the digests in the scenario and the jobs stand for, as far as the file tells."""
        return dict(self.scenario.get("digests", {}))

    def matcher(self, other: "Header") -> Matcher:
        """What compares the contents of the two files."""
        return Matcher(other.digests | self.digests, self.scenario["network"]["samples"])

    def difference(self, other: "Header") -> str | None:
        """Why work under `other` does not add to work under this one, if it does not."""
        matcher, keys = self.matcher(other), []
        for table in self.scenario | other.scenario:
            if table != "digests":
                ours, theirs = self.scenario.get(table, {}), other.scenario.get(table, {})
                keys += matcher.differences(ours, theirs)
        if keys:
            return f"another scenario (it differs in {', '.join(dict.fromkeys(keys))})"
        names = {
            "command": "command",
            "method": "method",
            "seed": "seed",
            "stream": "stream version",
        }
        for key, name in names.items():
            if getattr(other, key) != getattr(self, key):
                return f"another {name} ({getattr(other, key)}, not {getattr(self, key)})"
        return None


def _pack(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    kind = "<f8" if value.dtype.kind == "f" else "<i8"
    data = base64.b64encode(zlib.compress(value.astype(kind).tobytes(), 1)).decode()
    return {"type": kind, "shape": value.shape, "data": data}


def _unpack(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kind = checks.choice("array type", value["type"], ["<f8", "<i8"])
    size = checks.whole("an array's size", math.prod(value["shape"]), 1, _MAX_ENTRIES)
    data = zlib.decompressobj().decompress(base64.b64decode(value["data"]), 8 * size)
    array: NDArray[Any] = np.frombuffer(data, kind).reshape(value["shape"])
    return array.astype(kind[1:])


def encode(state: State) -> Entry:
    """The keys that a state adds to its job's entry."""
    if isinstance(state, Performance):
        return {"result": plain(vars(state))}
    kind = next(name for name, grid in _GRIDS.items() if isinstance(state.grid, grid))
    grid = {"kind": kind}
    for field in fields(state.grid):
        value = getattr(state.grid, field.name)
        if np.ndim(value) or value != field.default:
            grid[field.name] = _pack(value)
    return {"start": state.start, "end": state.end, "grid": grid, "counts": _pack(state.counts)}


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Report whatever goes wrong with the contents of a file as damage."""
    try:
        yield
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is damaged ({error}). It was left as it is; restore it, or move it away"
        ) from None


def _field(name: str, value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return tuple(map(np.array, value)) if name.endswith("interval") else np.array(value)


def decode(entry: Entry, path: Path) -> State | None:
    """The inverse of `encode`, or None for a job that was not begun."""
    with intact(path):
        if "result" in entry:
            return Performance(**{key: _field(key, v) for key, v in entry["result"].items()})
        if "counts" not in entry:
            return None
        layout = {name: _unpack(value) for name, value in entry["grid"].items()}
        grid, counts = _GRIDS[layout.pop("kind")](**layout), _unpack(entry["counts"])
        trials = entry["end"] - entry["start"]
        complete = isinstance(grid, WeightedGrid) or (counts.sum(axis=1) == trials).all()
        if counts.shape != grid.shape or counts.min() < 0 or not complete:
            raise ValueError("its counts do not fit its trials")
        return Tally(grid, counts, entry["start"], entry["end"])


def _pieces(body: dict[str, Any], sort_keys: bool) -> Iterator[bytes]:
    """`json.dumps(body)` a job at a time, since a sweep's file may be much of the memory."""
    dumps = partial(json.dumps, sort_keys=sort_keys)
    for place, key in enumerate(sorted(body) if sort_keys else body):
        yield f"{', ' if place else '{'}{dumps(key)}: ".encode()
        if key == "jobs" and body[key]:
            for index, entry in enumerate(body[key]):
                yield f"{', ' if index else '['}{dumps(entry)}".encode()
            yield b"]"
        else:
            yield dumps(body[key]).encode()
    yield b"}"


def _digest(body: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(body, sort_keys=True):
        digest.update(piece)
    return digest.hexdigest()


def write(path: Path, header: Header, entries: list[Entry]) -> None:
    """Replace `path` in one step."""
    body = {"format": FORMAT, "version": VERSION, **vars(header), "jobs": entries}
    pieces = _pieces(body | {"sha256": _digest(body)}, sort_keys=False)
    write_atomically(path, itertools.chain(pieces, [b"\n"]), counts=True)


def read(path: Path) -> tuple[Header, list[Entry]]:
    """A file whose checksum holds."""
    data = read_bytes(path, MAX_BYTES)
    if FORMAT.encode() not in data.replace(b"\0", b""):
        raise InputError(f"{path} is not a fastfuse checkpoint or part. It was left as it is")
    with intact(path):
        text = data.decode(json.detect_encoding(data))
        del data
        body = json.loads(text)
        version = checks.whole("version", body["version"], 1, 10**6)
    if version != VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads version "
            f"{VERSION}; upgrade fastfuse"
        )
    with intact(path):
        if body.pop("sha256") != _digest(body):
            raise ValueError("its checksum does not match")
        entries = [{"key": str(entry["key"]), **entry} for entry in body.pop("jobs")]
        return Header(**{k: v for k, v in body.items() if k not in ("format", "version")}), entries
