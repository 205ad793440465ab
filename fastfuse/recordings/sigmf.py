"""Reads SigMF recordings, collections and archives. No checksum is read."""

import itertools
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from fastfuse.io.text import read_text
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings.archives import Archive
from fastfuse.recordings.recording import Description, Recording, file_size, mapped, whole_samples

META, DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SUFFIXES = [suffix[1:] for suffix in (META, DATA, _COLLECTION, *_ARCHIVES)]
DATATYPE = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(_le|_be)?")

# These only describe a recording, so its samples can be read without them.
_HARMLESS_EXTENSIONS = {"antenna", "capture_details", "signal", "spatial", "traceability"}
_MOST = 2**62
_CLOCK_ERROR, _CLOCK_JITTER = 1e-4, 1e-6  # of the sample rate, and in seconds

Json = dict[str, Any]


def _count(fields: Json, key: str, default: int = 0) -> int:
    return checks.whole(key, fields.get(key, default), 0, _MOST)


def _check_extensions(fields: Json) -> None:
    listed = fields.get("core:extensions", [])
    # Before version 1.0 this was an object, whose values were a version or "optional".
    if isinstance(listed, dict):
        listed = [{"name": name, "optional": v == "optional"} for name, v in listed.items()]
    for extension in listed:
        if not extension.get("optional", True) and extension["name"] not in _HARMLESS_EXTENSIONS:
            raise InputError(
                f"it requires the extension {checks.show(extension['name'])}, which fastfuse "
                "does not know"
            )


def _follows(before: Json, after: Json, rate: float | None) -> bool:
    """Whether a capture goes on from the one before, with no retune and no gap."""
    pair = before, after
    if len({each["core:frequency"] for each in pair if "core:frequency" in each}) > 1:
        return False
    starts = [_count(each, "core:sample_start") for each in pair]
    lost = [_count(c, "core:global_index", s) - s for c, s in zip(pair, starts, strict=True)]
    if lost[0] != lost[1] and "core:global_index" in after:
        return False
    if not rate or not all("core:datetime" in each for each in pair):
        return True
    stamps = [str(each["core:datetime"]) for each in pair]
    try:
        passed = datetime.fromisoformat(stamps[1]) - datetime.fromisoformat(stamps[0])
    except (ValueError, TypeError):
        checks.warn(f"no gap can be told from the core:datetime values {stamps[0]} and {stamps[1]}")
        return True
    digits = max(len("".join(re.findall(r"\.(\d+)", stamp))) for stamp in stamps)
    expected = (starts[1] - starts[0]) / rate
    slack = max(10.0**-digits, 1 / rate, _CLOCK_JITTER, _CLOCK_ERROR * expected)
    return abs(passed.total_seconds() - expected) < slack


def _recording(name: str, metadata: Json, file: Path, offset: int, size: int) -> Recording:
    """Of a dataset that is a range of bytes in `file`."""
    fields, captures = metadata["global"], metadata.get("captures", [])
    _check_extensions(fields)
    if not (match := DATATYPE.fullmatch(str(datatype := fields["core:datatype"]))):
        raise InputError(f"core:datatype {checks.show(datatype)} is not one of SigMF's")
    headers, first = (
        [_count(c, "core:header_bytes") for c in captures],
        _count(fields, "core:offset"),
    )
    if any(headers[1:]) or (any(headers) and _count(captures[0], "core:sample_start") > first):
        raise InputError(
            "core:header_bytes lie between its samples; only a header at the start is read"
        )
    rate, channels = fields.get("core:sample_rate"), fields.get("core:num_channels", 1)
    rate = None if rate is None else checks.number("core:sample_rate", rate, 1e-30, 1e30)
    ordered = sorted(captures, key=lambda capture: _count(capture, "core:sample_start"))
    breaks = [b for a, b in itertools.pairwise(ordered) if not _follows(a, b, rate)]
    tunings = {capture.get("core:frequency") for capture in captures} - {None}
    about = Description(
        name=name,
        dtype=np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}"),
        components=2 if match[1] == "c" else 1,
        channels=checks.whole("core:num_channels", channels, 1, checks.MAX_SENSORS),
        offset=offset + sum(headers),
        rate=rate,
        frequency=checks.number("core:frequency", tunings.pop(), -1e12, 1e12)
        if len(tunings) == 1
        else None,
        breaks=tuple(_count(capture, "core:sample_start") - first for capture in breaks),
        metadata=metadata,
    )
    size -= sum(headers) + _count(fields, "core:trailing_bytes")
    length = whole_samples(name, size, about.frame)
    marks = [*captures, *metadata.get("annotations", [])]
    ends = [mark["core:sample_start"] + mark.get("core:sample_count", 0) for mark in marks]
    if max(ends, default=0) > first + length:
        checks.warn(
            f"{name} is truncated: it has {length:,} samples, and its metadata marks {max(ends):,}"
        )
    return mapped(about, file, offset + sum(headers), length)


def dataset_name(meta: str, metadata: Json) -> str:
    """The file beside the metadata that holds its samples."""
    name = metadata["global"].get("core:dataset") or f"{Path(meta).stem}{DATA}"
    if not isinstance(name, str) or "/" in name:
        raise InputError(
            f"core:dataset must be a file name with no folder; got {checks.show(name)}"
        )
    return name


def _streams(collection: Json) -> list[str]:
    """The metadata files of a collection."""
    fields = collection["collection"]
    _check_extensions(fields)
    names = [s["name"] if isinstance(s, dict) else s[0] for s in fields["core:streams"]]
    if not names or len(set(names)) < len(names):
        raise InputError(f"core:streams must name each recording once; got {checks.show(names)}")
    return [name.removesuffix(META) + META for name in names]


def _open_files(meta: Path) -> Recording:
    metadata = json.loads(read_text(meta))
    data = meta.with_name(dataset_name(meta.name, metadata))
    if metadata["global"].get("core:metadata_only") and not data.exists():
        raise InputError(f"{meta} is metadata only (core:metadata_only), and has no samples")
    found = _recording(str(data), metadata, data, 0, file_size(data))
    return found.described(data=data, sources=(meta, data))


def _open_archive(archive: Archive) -> list[Recording]:
    metas, collections = ([n for n in archive.sizes if n.endswith(s)] for s in (META, _COLLECTION))
    if len(collections) == 1:
        places = {PurePosixPath(name).name: name for name in metas}
        streams = _streams(json.loads(archive.read(collections[0])))
        metas = [places.get(PurePosixPath(name).name, name) for name in streams]
    elif len(metas) != 1:
        raise InputError(
            f"the archive must hold one recording or one collection; it has {len(metas)} "
            "recordings. Unpack it, and name the files"
        )
    recordings = []
    for meta in metas:
        metadata = json.loads(archive.read(meta))
        data = meta.removesuffix(PurePosixPath(meta).name) + dataset_name(meta, metadata)
        name = str(archive.path) + (f" ({data})" if len(metas) > 1 else "")
        found = _recording(name, metadata, *archive.locate(data))
        about = replace(found.about, data=archive.path, offset=None, sources=(archive.path,))
        recordings.append(replace(found, about=about))
    return recordings


def _open(path: Path, closing: ExitStack) -> list[Recording]:
    name = path.name.lower()
    if name.endswith(_ARCHIVES):
        return _open_archive(Archive(path, closing))
    if name.endswith(_COLLECTION):
        streams = _streams(json.loads(read_text(path)))
        return [_open_files(path.parent / stream) for stream in streams]
    if name.endswith(DATA):
        return [_open_files(path.with_suffix(META))]
    return [_open_files(path if name.endswith(META) else path.with_name(path.name + META))]


def open_sigmf(path: Path, closing: ExitStack) -> list[Recording]:
    """One recording, or those of a collection."""
    damage = tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError
    try:
        return _open(path, closing)
    except InputError as error:
        raise InputError(
            str(error) if f"{path.stem}.sigmf" in str(error) else f"{path}: {error}"
        ) from None
    except (*damage, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(f"{path} is not valid SigMF: {cause}") from None
