"""Files of bare samples: their formats, what their names tell, and whether a format looks right."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fastfuse.model import checks
from fastfuse.recordings.recording import Description, Recording, file_size, mapped, whole_samples
from fastfuse.recordings.riff import FORMS

_TYPES = {"u8": "u1", "s8": "i1", "u16": "<u2", "s16": "<i2", "s32": "<i4"}
_TYPES |= {"f32": "<f4", "f64": "<f8"}
# "c" is for interleaved I and Q, and "r" for real samples.
RAW = {kind + name: np.dtype(code) for kind in "cr" for name, code in _TYPES.items()}

# The formats that start with a header, which in raw samples would be taken for a burst.
_HEADERS = {
    npy.MAGIC_PREFIX: "npy",
    **dict.fromkeys([*FORMS, b"RIFX", b"riff"], "wav"),
    b"fLaC": "flac",
    b"MATLAB": "mat",
}
_GZIP = b"\x1f\x8b\x08"
HEADER_SIZE = max(map(len, _HEADERS))  # bytes that tell them apart
GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)
# Between dashes, an underscore stands for the point: Universal Radio Hacker writes "-2_4MSps".
_QUANTITY = re.compile(
    r"(?:(?<=-)(\d{1,3}_\d{1,3})(?=[kmg](?:hz|sps))|(?<![a-z\d])(\d+(?:[.,]\d+)?))"
    r"([kmg]?)(hz|sps|)(?![a-z\d])"
)
_PREFIXES = {"": "e0", "k": "e3", "m": "e6", "g": "e9"}
_LIKELY = ["u8", "s8", "s16", "f32", "f64"]
_PLACES, _PLACE_BYTES, _MARGIN = 8, 2048, 0.5  # the margin is in bits a byte


def named_settings(name: str) -> dict[str, Any]:
    """The rate and the frequency in a name, as gqrx and rtl_433 write them.

    >>> named_settings("g001_433.92M_250k.cu8")
    {'frequency': 433920000.0, 'named_rate': 250000.0}
    """
    if match := GQRX.search(name):
        return {"frequency": float(match[1]), "named_rate": float(match[2]) or None}
    found: dict[str, Any] = {}
    for dashed, number, prefix, unit in _QUANTITY.findall(name.lower()):
        unit = unit or {"k": "sps", "m": "hz"}.get(prefix)
        value = float(re.sub("[_,]", ".", dashed or number) + _PREFIXES[prefix])
        if unit and 0 < value <= 1e12:
            found.setdefault("frequency" if unit == "hz" else "named_rate", value)
    return found


def _bits_per_byte(blocks: np.ndarray, dtype: np.dtype[Any]) -> float:
    """About what it takes to store the quieter of blocks[place, byte], read as pairs of `dtype`.

    The true format finds the most order in noise, and so takes the fewest bits.
    """
    with np.errstate(all="ignore"):
        values = blocks.view(dtype).astype(float).reshape(len(blocks), -1, 2)
        fixed = 0
        if dtype.kind == "f":  # the digits cost their full length, and the exponent its scatter
            exponents = np.log2(np.abs(np.where(values == 0, np.abs(values).max(), values)))
            values, fixed = (
                np.where(np.abs(exponents) < 70, exponents, np.inf),
                np.finfo(dtype).nmant,
            )
        used = int(np.bitwise_or.reduce(blocks.view(f"<u{dtype.itemsize}"), axis=None))
        unused = (used & -used).bit_length() - 1  # low bits that a narrow converter leaves zero
        scatter = np.abs(values - values.mean(axis=1, keepdims=True)).mean(axis=(1, 2))
        steps = scatter if fixed else scatter / 2**unused
        bits = np.log2(1 + 5 * steps) + (max(fixed + 1 - unused, 1) if fixed else 0)
    return float(np.sort(np.nan_to_num(bits, nan=np.inf))[len(bits) // 4] / dtype.itemsize)


def check_format(recording: Recording, length: int) -> bool:
    """False, with a warning, if the first `length` samples make more sense in another format."""
    about, count = recording.about, _PLACE_BYTES // recording.about.frame
    if about.raw_format is None or length < count:
        return True
    aligned = np.linspace(0, length - count, _PLACES).astype(int) // 16 * 16
    parts = [recording.read(start, count).tobytes() for start in aligned.tolist()]
    parts = [part for part in parts if len(set(part[::7])) > 1]  # padding tells nothing
    if not parts:
        return True
    blocks = np.frombuffer(b"".join(parts), np.uint8).reshape(len(parts), -1)
    others = [about.raw_format[0] + name for name in _LIKELY]
    costs = {name: _bits_per_byte(blocks, RAW[name]) for name in {about.raw_format, *others}}
    best = min(others, key=costs.__getitem__)
    if costs[best] + _MARGIN < min(costs[about.raw_format], 8):
        checks.warn(
            f"the format looks wrong: {about.name} is read as {about.raw_format}, but its samples "
            f"look like {best}. Try --format {best}"
        )
        return False
    return True


def headed_format(start: bytes) -> str | None:
    """The format whose header these bytes begin."""
    return next((kind for magic, kind in _HEADERS.items() if start.startswith(magic)), None)


def warn_of_header(name: str, kind: str, start: bytes) -> None:
    """Warn if the first bytes of samples in the raw format `kind` are no samples."""
    if headed := headed_format(start):
        checks.warn(f"{name} is read as raw {kind}, but starts as if it were a .{headed} file")
    elif start.startswith(_GZIP):
        checks.warn(f"{name} is read as raw {kind}, but starts as if it were compressed")


def describe_raw(name: str, kind: str, **more: Any) -> Description:
    """One channel in a format of `RAW`."""
    components = 2 if kind[0] == "c" else 1
    return Description(name=name, dtype=RAW[kind], components=components, raw_format=kind, **more)


def open_raw(path: Path, kind: str) -> Recording:
    """A regular file in a format of `RAW`."""
    size = file_size(path)
    known = named_settings(path.name)
    about = describe_raw(str(path), kind, data=path, offset=0, sources=(path,), **known)
    return mapped(about, path, 0, whole_samples(str(path), size, about.frame))
