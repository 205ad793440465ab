"""The files in a tar or zip archive, each as a range of bytes that can be mapped."""

import shutil
import tarfile
import tempfile
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from fastfuse.io.text import MAX_BYTES
from fastfuse.model.checks import InputError
from fastfuse.recordings.recording import file_size
from fastfuse.recordings.scratch import unpacked
from fastfuse.recordings.stream import BITE


class Archive:
    """`sizes` has its regular files, without the `._` ones in which macOS keeps attributes."""

    def __init__(self, path: Path, closing: ExitStack) -> None:
        file_size(path)
        self.path, self._closing = path, closing
        self._offsets: dict[str, int] = {}
        with path.open("rb") as file:
            start = file.read(6)
        self._files: zipfile.ZipFile | tarfile.TarFile
        if start.startswith(b"PK\x03\x04"):
            self._files = closing.enter_context(zipfile.ZipFile(path))
            sizes = {m.filename: m.file_size for m in self._files.infolist() if not m.is_dir()}
        else:
            packed = start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh9"))
            self._files = closing.enter_context(tarfile.open(path, "r:*" if packed else "r:"))  # noqa: SIM115
            members = [member for member in self._files if member.isfile()]
            sizes = {member.name: member.size for member in members}
            self._offsets = {m.name: m.offset_data for m in members if not (packed or m.issparse())}
        self.sizes = {k: v for k, v in sizes.items() if not PurePosixPath(k).name.startswith("._")}

    def _open(self, name: str) -> IO[bytes]:
        if name not in self.sizes:
            raise InputError(f"the archive has no {name}")
        files = self._files
        file = files.open(name) if isinstance(files, zipfile.ZipFile) else files.extractfile(name)
        assert file is not None  # it is a regular file
        return file

    def read(self, name: str) -> bytes:
        """The whole of a small file."""
        with self._open(name) as file:
            if self.sizes[name] > MAX_BYTES:
                raise InputError(f"{name} is larger than the limit of {MAX_BYTES // 2**20} MiB")
            return file.read()

    def locate(self, name: str) -> tuple[Path, int, int]:
        """A file, an offset and a size. What is compressed is unpacked to a temporary file."""
        if name in self._offsets:
            return self.path, self._offsets[name], self.sizes[name]
        with self._open(name) as file:
            folder = tempfile.gettempdir()
            if self.sizes[name] > shutil.disk_usage(folder).free:
                raise InputError(
                    f"{name} needs {self.sizes[name]:,} bytes unpacked, which {folder} has not; "
                    "set TMPDIR to a folder that has"
                )
            copy = unpacked(name, iter(partial(file.read, BITE), b""), self._closing)
        return copy, 0, self.sizes[name]
