"""SigMF recordings in, and SigMF annotations out. The `sigmf` package is an extra."""

import heapq
import json
import re
import tarfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.files import write_atomically
from fastfuse.io.recording import Recording, file_size, whole_samples
from fastfuse.io.results import Row, json_text
from fastfuse.io.text import MAX_BYTES, read_text
from fastfuse.model import checks
from fastfuse.model.checks import InputError

_DATATYPE = re.compile(r"[rc](f(32|64)|[iu](16|32))(_le|_be)?|[rc][iu]8(_le|_be)?")
_SPECIFICATION = "1.2.0"
_MOST = 2**62


def _in_archive(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    """Some versions of the package would read the whole dataset into memory."""
    file_size(path)
    with tarfile.open(path, "r:") as archive:
        metas, datasets = (
            [m for m in archive if m.isfile() and not m.issparse() and m.name.endswith(suffix)]
            for suffix in (".sigmf-meta", ".sigmf-data")
        )
        if (len(metas), len(datasets)) != (1, 1) or metas[0].size > MAX_BYTES:
            raise InputError("the archive must hold one recording; unpack it, and name the files")
        text = archive.extractfile(metas[0])
        return (
            json.loads(text.read() if text else ""),
            path,
            datasets[0].offset_data,
            datasets[0].size,
        )


def _locate(path: Path) -> tuple[dict[str, Any], Path, int, int, tuple[Path, ...]]:
    """The metadata, the file and the range of bytes that hold the dataset, and all files."""
    from sigmf import sigmffile

    if path.suffix.lower() == ".sigmf":
        return *_in_archive(path), (path,)
    meta = path
    if path.suffix.lower() != ".sigmf-meta":
        meta = Path(sigmffile.get_sigmf_filenames(path)["meta_fn"])
    metadata = json.loads(read_text(meta))
    data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
    data = Path(data or meta.with_suffix(".sigmf-data"))
    return metadata, data, 0, file_size(data), (meta, data)


def _recording(path: Path) -> Recording:
    from sigmf import sigmffile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the checks below say the same, with the file's name
        metadata, data, offset, size, sources = _locate(path)
    fields, captures = metadata["global"], metadata.get("captures", [])
    if not _DATATYPE.fullmatch(str(datatype := fields["core:datatype"])):
        raise InputError(f"core:datatype {checks.show(datatype)} is not one of SigMF's")
    info = sigmffile.dtype_info(datatype)
    channels = checks.whole(
        "core:num_channels", fields.get("core:num_channels", 1), 1, checks.MAX_SENSORS
    )
    headers = [
        checks.whole("core:header_bytes", c.get("core:header_bytes", 0), 0, _MOST) for c in captures
    ]
    first = checks.whole("core:offset", fields.get("core:offset", 0), 0, _MOST)
    if any(headers[1:]) or (any(headers) and captures[0].get("core:sample_start", 0) > first):
        raise InputError(
            "core:header_bytes lie between its samples; only a header at the start is read"
        )
    trailing = checks.whole("core:trailing_bytes", fields.get("core:trailing_bytes", 0), 0, _MOST)
    length = whole_samples(data, size - sum(headers) - trailing, info["sample_size"] * channels)
    marks = [*captures, *metadata.get("annotations", [])]
    ends = [mark["core:sample_start"] + mark.get("core:sample_count", 0) for mark in marks]
    if max(ends, default=0) > first + length:
        checks.warn(
            f"{data} is truncated: it has {length:,} samples, and its metadata marks {max(ends):,}"
        )
    rate = fields.get("core:sample_rate")
    return Recording(
        data,
        offset + sum(headers),
        np.dtype(info["component_dtype"]),
        1 + info["is_complex"],
        channels,
        length,
        rate=None if rate is None else checks.number("core:sample_rate", rate, 1e-30, 1e30),
        sources=sources,
        metadata=metadata,
    )


def open_sigmf(path: Path) -> Recording:
    """From a .sigmf-meta, a .sigmf-data or an uncompressed .sigmf archive. No checksum is read."""
    try:
        import sigmf  # noqa: F401
    except ImportError:
        raise InputError(f"{path} needs sigmf, the extra 'sigmf': pip install sigmf") from None
    try:
        return _recording(path)
    except InputError as error:
        raise InputError(
            str(error) if f"{path.stem}.sigmf" in str(error) else f"{path}: {error}"
        ) from None
    except (OSError, Warning):
        raise
    except Exception as error:  # the package, tarfile and json each have their own kinds
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(f"{path} is not valid SigMF: {cause}") from None


def _described(recording: Recording) -> dict[str, Any]:
    """Metadata for a recording that has none."""
    dtype = recording.dtype
    order = "" if dtype.itemsize == 1 else "_be" if dtype.str[0] == ">" else "_le"
    fields = {
        "core:datatype": f"{'rc'[recording.components - 1]}{dtype.kind}{8 * dtype.itemsize}{order}",
        "core:version": _SPECIFICATION,
        "core:num_channels": recording.channels,
    }
    capture = {"core:sample_start": 0} | (
        {"core:header_bytes": recording.offset} if recording.offset else {}
    )
    return {"global": fields, "captures": [capture]}


def write_annotations(
    path: Path, recording: Recording, rate: float | None, bursts: Iterable[Row]
) -> None:
    """A copy of the recording's metadata, with an annotation for each burst."""
    metadata = dict(recording.metadata or _described(recording))
    fields = dict(metadata["global"]) | ({"core:sample_rate": rate} if rate else {})
    fields.pop("core:dataset", None)
    folder, data = path.resolve().parent, recording.path.resolve()
    datatype_known = _DATATYPE.fullmatch(str(fields["core:datatype"]))
    if data != folder / f"{path.stem}.sigmf-data":
        # A dataset is named without a folder, and cannot be planar or inside an archive.
        if (
            data.parent == folder
            and datatype_known
            and not recording.planar
            and data.suffix != ".sigmf"
        ):
            fields["core:dataset"] = data.name
        else:
            fields["core:metadata_only"] = True
    found = (
        {
            "core:sample_start": fields.get("core:offset", 0) + burst["start"],
            "core:sample_count": burst["end"] - burst["start"],
            "core:label": "burst",
            "core:generator": "fastfuse",
            "core:comment": f"peak {burst['peak']:.6g}",
        }
        for burst in bursts
    )
    earlier = sorted(metadata.pop("annotations", []), key=lambda mark: mark["core:sample_start"])
    marks = heapq.merge(earlier, found, key=lambda mark: mark["core:sample_start"])
    write_atomically(
        path, map(str.encode, json_text(metadata | {"global": fields}, "annotations", marks))
    )
