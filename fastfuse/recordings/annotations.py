"""Writes bursts as SigMF annotations, beside all that the metadata already holds."""

import heapq
import json
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path

from fastfuse.io.files import same_file, write_atomically
from fastfuse.io.results import Row, json_text
from fastfuse.io.text import read_text
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings.recording import Description
from fastfuse.recordings.sigmf import DATA, DATATYPE, Json, dataset_name

_SPECIFICATION, _GENERATOR = "1.2.0", "fastfuse"
_START = itemgetter("core:sample_start")


def existing_metadata(path: Path) -> Json | None:
    """What is there to add to. Anything but SigMF metadata is refused, so that it is not lost."""
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        metadata: Json = json.loads(read_text(path))
        dataset_name(path.name, metadata)
        checks.whole("core:offset", metadata["global"].get("core:offset", 0), 0, 2**62)
        for mark in metadata.get("annotations", []):
            checks.whole("core:sample_start", _START(mark), 0, 2**62)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not SigMF metadata that can be added to ({cause}); choose another name"
        ) from None
    return metadata


def _datatype(about: Description) -> str:
    dtype = about.dtype
    order = "" if dtype.itemsize == 1 else "_be" if dtype.str[0] == ">" else "_le"
    return f"{'rc'[about.components - 1]}{dtype.kind}{8 * dtype.itemsize}{order}"


def _new_metadata(path: Path, about: Description) -> Json:
    """The recording's own metadata or a description of it, made true for a file at `path`."""
    datatype = _datatype(about)
    known = DATATYPE.fullmatch(datatype)
    tuning = {} if about.frequency is None else {"core:frequency": about.frequency}
    metadata: Json = {"captures": [{"core:sample_start": 0} | tuning]} | about.metadata
    fields = {"core:version": _SPECIFICATION} | metadata.pop("global", {})
    # Doubles stand in for the types that SigMF lacks, and then no dataset is named.
    fields["core:datatype"] = datatype if known else f"{datatype[0]}f64_le"
    fields["core:num_channels"] = about.channels
    for key in ("core:dataset", "core:metadata_only"):
        fields.pop(key, None)
    data, captures = about.data, metadata["captures"]
    if data and same_file(data, path.with_suffix(DATA)):
        return {"global": fields} | metadata
    # A dataset is named without a folder, and a conforming one never is.
    beside = data and same_file(data.parent, path.parent) and data.suffix.lower() != DATA
    if data and beside and known and about.offset is not None:
        fields["core:dataset"] = data.name
        if about.offset:
            captures = [captures[0] | {"core:header_bytes": about.offset}, *captures[1:]]
    else:
        fields["core:metadata_only"] = True
        fields.pop("core:trailing_bytes", None)
        captures = [{k: v for k, v in c.items() if k != "core:header_bytes"} for c in captures]
    return {"global": fields} | metadata | {"captures": captures}


def _marks(bursts: Iterable[Row], first: int, edges: Json, earlier: list[Json]) -> Iterator[Json]:
    """The annotations that are not there yet."""
    known = {
        json.dumps(m, sort_keys=True) for m in earlier if m.get("core:generator") == _GENERATOR
    }
    for burst in bursts:
        mark = {
            "core:sample_start": first + burst["start"],
            "core:sample_count": burst["end"] - burst["start"],
            **edges,
            "core:label": "burst",
            "core:generator": _GENERATOR,
        }
        if not known or json.dumps(mark, sort_keys=True) not in known:
            yield mark | {"core:comment": f"peak {burst['peak']:.6g}"}


def write_annotations(
    path: Path,
    about: Description,
    rate: float | None,
    band: tuple[float, float] | None,
    bursts: Iterable[Row],
) -> None:
    """Annotate each burst in the metadata at `path`, or else in a copy of the recording's."""
    if (metadata := existing_metadata(path)) is None:
        metadata = _new_metadata(path, about)
    else:
        data = path.with_name(dataset_name(path.name, metadata))
        if data.exists() and not (about.data and same_file(data, about.data)):
            checks.warn(f"{path} describes {data}, and gets the bursts of {about.name}")
    fields = metadata["global"]
    if rate:
        fields.setdefault("core:sample_rate", rate)
    edges = {}
    if band and (about.frequency is not None or not about.breaks):
        low, high = (edge + (about.frequency or 0) for edge in band)
        edges = {"core:freq_lower_edge": low, "core:freq_upper_edge": high}
    earlier = sorted(metadata.pop("annotations", []), key=_START)
    bare = [{k: v for k, v in mark.items() if k != "core:comment"} for mark in earlier]
    found = _marks(bursts, int(fields.get("core:offset", 0)), edges, bare)
    marks = heapq.merge(earlier, found, key=_START)
    write_atomically(path, map(str.encode, json_text(metadata, "annotations", marks)))
