"""Reads files within a limit, and writes them so that a failure leaves what was there before."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from fastfuse.model.checks import InputError


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole of a file, unless it is longer than `limit`."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB")
    return data


def same_file(a: Path, b: Path) -> bool:
    """Whether two paths, which need not exist, lead to one file."""
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def check_target(name: str, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    for source in inputs:
        if same_file(path, source):
            raise InputError(f"{name} {path} would overwrite {source}; choose another name")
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


def write_atomically(path: Path, data: bytes | Iterable[bytes]) -> None:
    """Write beside `path`, flush to the disk, and only then take its name."""
    target = path.resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        scratch.unlink(missing_ok=True)
