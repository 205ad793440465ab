"""The arrays in a MATLAB file: of versions 4 to 7 through SciPy, and of 7.3 through h5py."""

import math
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.model import checks
from fastfuse.model.checks import InputError

SUFFIX = ".mat"

_NUMERIC = re.compile(r"double|single|u?int\d+")
_NO_RIVALS = {"char", "string", "logical", "datetime", "function_handle"}  # to an array of numbers
_HDF5, _HDF5_AT = b"\x89HDF", 512  # version 7.3 is HDF5 behind a header of so many bytes
_LISTED = 12  # variables, in a message

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Variable:
    """A variable, or a field of a structure, which is named like `capture.iq`.

    Attributes:
        shape: As MATLAB shows it.
        kind: Its class, such as "double" or "cell".
        open: Gives the numbers, to be indexed as an array of that shape.
    """

    name: str
    shape: Shape
    kind: str
    open: Callable[[], Any]

    @property
    def numeric(self) -> bool:
        """Whether it is a full array of numbers, and not empty."""
        return _NUMERIC.fullmatch(self.kind) is not None and math.prod(self.shape) > 0

    def __str__(self) -> str:
        return f"{self.name} ({'x'.join(map(str, self.shape))} {self.kind})"


def split_variable(path: Path) -> tuple[Path, str | None]:
    """The file and the variable that `capture.mat:iq` names."""
    file, colon, name = path.name.rpartition(":")
    if colon and file.lower().endswith(SUFFIX):
        return path.with_name(file), name or None
    return path, None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """The libraries raise errors of many kinds for a damaged file."""
    from scipy.io.matlab import MatReadError  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # of variables that are not wanted
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; save it with -v7.3") from None
    except (MatReadError, zlib.error, OSError, ValueError, TypeError, LookupError) as error:
        raise InputError(
            f"{path} is damaged, or no MATLAB file of version 4 to 7.3: {error}"
        ) from None


def _load(path: Path, names: list[str] | None, as_saved: bool = False) -> dict[str, Any]:
    """MATLAB stores whole doubles as integers. `as_saved` undoes that, but makes all real."""
    from scipy.io import loadmat

    with _reading(path):
        loaded = loadmat(str(path), appendmat=False, variable_names=names, mat_dtype=as_saved)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _listed_numbers(path: Path, name: str, kind: str) -> Any:
    array = _load(path, [name])[name]
    return array.astype(kind, copy=False) if array.dtype.kind in "iu" else array


def _loaded_numbers(path: Path, name: str, array: Any) -> Any:
    if array.dtype.kind in "iu":
        top, *fields = name.split(".")
        array = _load(path, [top], as_saved=True)[top]
        for field in fields:
            array = array.flat[0][field]
    return array


def _loaded_variables(path: Path, name: str, value: Any) -> Iterator[Variable]:
    """A value that has been loaded, or each of its fields."""
    if type(value) is not np.ndarray:
        yield Variable(name, getattr(value, "shape", (1, 1)), "object", object)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _loaded_variables(path, f"{name}.{field}", value.flat[0][field])
    else:
        kind = {"U": "char", "O": "cell", "V": "struct"}.get(value.dtype.kind, "double")
        yield Variable(name, value.shape, kind, partial(_loaded_numbers, path, name, value))


def _classic_variables(path: Path, wanted: str | None) -> Iterator[Variable]:
    """A structure tells its fields only once it is loaded, so that is spared where it can be."""
    from scipy.io import whosmat

    try:
        listed = whosmat(str(path), appendmat=False)
    except TypeError:  # SciPy can load a file with a string or a datetime in it, but not list it
        for name, value in _load(path, None).items():
            yield from _loaded_variables(path, name, value)
        return
    for name, shape, kind in listed:
        if kind == "struct" and shape == (1, 1) and name == (wanted or name).split(".")[0]:
            yield from _loaded_variables(path, name, _load(path, [name])[name])
        elif not name.startswith("__"):  # SciPy's name for MATLAB's own data
            yield Variable(name, shape, kind, partial(_listed_numbers, path, name, kind))


class _Dataset:
    """Reads an array of version 7.3 in pieces. HDF5 lists its axes in reverse."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._dataset = path, dataset

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        try:
            stored: NDArray[Any] = self._dataset[index[::-1]]
        except OSError as error:
            raise InputError(f"{self._path} is damaged: {error}") from None
        if stored.dtype.names != ("real", "imag"):
            return stored.T
        joined = np.empty(stored.shape, np.result_type(stored.dtype["real"], np.complex64))
        joined.real, joined.imag = stored["real"], stored["imag"]
        return joined.T


def _hdf5_variables(path: Path, closing: ExitStack) -> list[Variable]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is of version 7.3, which needs h5py: pip install 'fastfuse[matlab]'"
        ) from None
    found: list[Variable] = []

    def visit(place: str, item: Any) -> None:
        name, attributes = place.replace("/", "."), item.attrs
        if name.startswith("#") or "MATLAB_sparse" in item.parent.attrs:  # parts of other variables
            return
        if "MATLAB_sparse" in attributes:
            shape = int(attributes["MATLAB_sparse"]), len(item["jc"]) - 1
            found.append(Variable(name, shape, "sparse", object))
        elif isinstance(item, h5py.Dataset):
            kind = attributes.get("MATLAB_class", "cell" if item.dtype.kind in "OS" else "double")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            # An empty array is stored as the list of its sizes.
            shape = (0, 0) if attributes.get("MATLAB_empty") else item.shape[::-1]
            found.append(Variable(name, shape, kind, partial(_Dataset, path, item)))

    closing.enter_context(h5py.File(path, "r", locking=False)).visititems(visit)
    return found


def is_binary(path: Path) -> bool:
    """Whether it is no text, as `save -ascii` writes under the same suffix."""
    return b"\0" in _head(path)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HDF5_AT + len(_HDF5))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def list_variables(path: Path, wanted: str | None, closing: ExitStack) -> list[Variable]:
    """Those of a file, which can be read until `closing` closes. `wanted` may be one's name."""
    if not is_binary(path):
        raise InputError(f"{path} is text or empty, and no MATLAB file; save it with -v7")
    with _reading(path):
        if _head(path)[_HDF5_AT:] == _HDF5:
            return _hdf5_variables(path, closing)
        return list(_classic_variables(path, wanted))


def choose_variable(
    path: Path, variables: list[Variable], wanted: str | None, could_be: Callable[[Shape], bool]
) -> Variable:
    """The one that is named, or else the only one whose shape `could_be` meant."""
    meant = [each for each in variables if each.name == wanted]
    if not meant:
        within = [v for v in variables if wanted is None or v.name.startswith(f"{wanted}.")]
        meant = [v for v in within if v.kind not in _NO_RIVALS and could_be(v.shape)]
    if len(meant) != 1:
        problem = "several arrays" if meant else f"no array {checks.show(wanted)}"
        if not meant and wanted is None:
            problem = "no array of a fitting shape"
        listed = ", ".join(map(str, (meant or variables)[:_LISTED])) or "nothing"
        raise InputError(f"{path} has {problem}; name one as {path.name}:NAME. It holds {listed}")
    if not meant[0].numeric or len(meant[0].shape) > 2:
        raise InputError(f"{path}: {meant[0]} must be a full matrix of numbers")
    return meant[0]


def read_whole(variable: Variable) -> NDArray[Any]:
    """All of its numbers."""
    return np.asarray(variable.open()[(slice(None),) * len(variable.shape)])
