"""Temporary copies of samples that cannot be mapped where they lie."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from fastfuse.model.checks import InputError


def unpacked(name: str, pieces: Iterable[bytes], closing: ExitStack) -> Path:
    """A file of the `pieces`, which lasts until `closing` closes."""
    folder = closing.enter_context(tempfile.TemporaryDirectory(prefix="fastfuse-"))
    path = Path(folder, "samples")
    try:
        with path.open("wb") as file:
            file.writelines(pieces)
    except OSError as error:
        raise InputError(
            f"cannot unpack {name} into {tempfile.gettempdir()}, which TMPDIR names: "
            f"{error.strerror or error}"
        ) from None
    return path
