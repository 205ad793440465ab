"""Reads files within a limit, and writes them so that a failure leaves what was there before."""

import os
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fastfuse.model.checks import InputError

COUNTS_FORMAT = "fastfuse-counts"  # of checkpoints and parts

_FORMAT_WITHIN = 1 << 12  # bytes


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole of a file, unless it is longer than `limit`."""
    try:
        with path.open("rb") as file:
            # `read` reserves as much memory as it is asked for. A pipe has no size.
            data = file.read(min(os.fstat(file.fileno()).st_size or limit, limit) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB")
    return data


def same_file(a: Path, b: Path) -> bool:
    """Whether two paths, which need not exist, lead to one file."""
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def _is_stream(path: Path) -> bool:
    """A FIFO or a device, which is written into and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def holds_counts(path: Path) -> bool:
    """Whether a file is a checkpoint or a part, even a damaged one."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_FORMAT_WITHIN).replace(b"\0", b"")
            return f'"{COUNTS_FORMAT}"'.encode() in head
    return False


def _spare_counts(name: str, path: Path) -> None:
    if holds_counts(path):
        raise InputError(
            f"{name} is a checkpoint or part, whose counts would be lost; choose another name"
        )


def check_target(
    name: str, path: Path, inputs: Iterable[Path] = (), *, counts: bool = False
) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written.

    Only an output of `counts` may replace counts, and it must be a file that can be read again.
    """
    for source in inputs:
        if same_file(path, source):
            raise InputError(f"{name} {path} would overwrite {source}; choose another name")
    if _is_stream(path):
        if counts:
            raise InputError(f"{name} {path} is a pipe or a device; counts need a file")
        return
    if not counts:
        _spare_counts(f"{name} {path}", path)
    folder = path.resolve().parent
    if path.is_dir():
        raise InputError(f"{name} {path} is a folder; name a file")
    if not folder.is_dir():
        raise InputError(f"{name} {path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{name} {path}: the folder {path.parent} cannot be written to")


def make_folder(path: Path) -> None:
    """Create a folder for outputs, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


def _replace(target: Path, pieces: Iterable[bytes]) -> None:
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            # There may be no old file, or no owners and modes on its file system.
            with suppress(OSError):
                os.fchown(file.fileno(), -1, target.stat().st_gid)
                os.fchown(file.fileno(), target.stat().st_uid, -1)
            with suppress(OSError):
                os.fchmod(file.fileno(), stat.S_IMODE(target.stat().st_mode))
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes | Iterable[bytes], *, counts: bool = False) -> None:
    """Write beside `path`, flush to the disk, and only then take its name and its mode.

    A FIFO or a device is written into. Only `counts` may replace counts.
    """
    pieces = [data] if isinstance(data, bytes) else data
    if not counts:
        _spare_counts(str(path), path)
    try:
        if _is_stream(path):
            with path.open("wb") as stream:
                stream.writelines(pieces)
        else:
            _replace(path.resolve(), pieces)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
