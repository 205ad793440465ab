"""`fastfuse example`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument

from fastfuse.io.files import make_folder, write_atomically
from fastfuse.model.checks import InputError


def example(
    folder: Annotated[Path, Argument(help="Where to write them.")] = Path("example"),
) -> None:
    shipped = resources.files("fastfuse.examples").iterdir()
    files = {
        folder / f.name: f.read_bytes() for f in shipped if f.is_file() and f.name[0] not in "_."
    }
    for path, data in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != data):
            raise InputError(f"{path} exists and differs from the example; name another folder")
    make_folder(folder)
    for path, data in files.items():
        write_atomically(path, data)
    print(f"Wrote {len(files)} files. Try: fastfuse simulate {folder / 'network.toml'}")
