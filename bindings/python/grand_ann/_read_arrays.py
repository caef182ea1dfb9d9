"""Files of named arrays: HDF5, .npz, .npy and safetensors. An array is anything with `shape`, `dtype` and slices."""

from __future__ import annotations

import importlib
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Batches: TypeAlias = Iterator[NDArray[Any]]

BATCH_BYTES = 64 << 20

_METRICS = {"euclidean": "l2", "l2": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}
_SAFETENSORS = {"F64": "f8", "F32": "f4", "F16": "f2", "BF16": "u2", "I64": "i8", "I32": "i4", "I8": "i1", "U8": "u1"}


def need(module: str, purpose: str) -> Any:
    """Imports a module that the package does not depend on."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"reading {purpose} needs {package}; run `pip install {package}`") from error


@dataclass(frozen=True)
class Arrays:
    """The arrays of one file. None is read until it is asked for."""

    openers: Mapping[str, Callable[[], Any]]
    attributes: Mapping[str, object] = field(default_factory=dict)

    def table(self, name: str) -> Any:
        """One array, which must have a row of numbers for each vector."""
        if name not in self.openers:
            raise ValueError(f"it has no {name!r}, only {sorted(self.openers)}")
        table = self.openers[name]()
        shape = table.shape or ()
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"{name} has the shape {shape}; give a dense table with one row for each vector")
        if table.dtype.kind not in "fiu":
            raise ValueError(f"{name} holds {table.dtype}; give numbers")
        return table

    def batches(self, name: str | None) -> Batches:
        """The rows of the named array, or of the only one that has two dimensions."""
        if name is None:
            names = [name for name, opener in self.openers.items() if _is_table(opener)] or list(self.openers)
            if len(names) != 1:
                raise ValueError(f"it holds the arrays {sorted(names)}; give --column the name of the vectors")
            name = names[0]
        table = self.table(name)
        rows, width = table.shape
        batch = max(1, BATCH_BYTES // (width * table.dtype.itemsize))
        for start in range(0, rows, batch):
            yield table[start : start + batch]

    def metric(self) -> str | None:
        """The command's name for the distance that an ann-benchmarks file states."""
        distance = self.attributes.get("distance")
        if distance is None:
            return None
        name = (distance.decode(errors="replace") if isinstance(distance, bytes) else str(distance)).lower()
        if name not in _METRICS:
            raise ValueError(f"its distance is {name!r}; GrAND has {', '.join(_METRICS)}")
        return _METRICS[name]


def _is_table(opener: Callable[[], Any]) -> bool:
    try:
        return len(opener().shape or ()) == 2
    except ValueError:
        return False


@contextmanager
def hdf5(path: Path) -> Iterator[Arrays]:
    """Each data set, under its path in the file."""
    h5py = need("h5py", "HDF5")
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise ValueError(f"it is damaged or cut short: {error}") from error
    with file:
        names: list[str] = []
        file.visit(names.append)
        # A visit follows no link, and meets an array of two names once.
        names = [name for name in {*names, *file} if isinstance(file.get(name), h5py.Dataset)]
        yield Arrays({name: partial(file.get, name) for name in names}, file.attrs)


@contextmanager
def npz(path: Path) -> Iterator[Arrays]:
    """Nothing is unpickled. NumPy reads each of these arrays whole."""
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError("it is a zip archive of other files than NumPy's; unpack it, or save the vectors as CSV")
    with np.load(path) as file:
        yield Arrays({name: partial(file.get, name) for name in file.files})


@contextmanager
def npy(path: Path) -> Iterator[Arrays]:
    """The one array, mapped."""
    yield Arrays({"its array": partial(np.load, path, mmap_mode="r")})


@contextmanager
def safetensors(path: Path) -> Iterator[Arrays]:
    """Each tensor, mapped. The format's own package cannot give bfloat16 to NumPy."""
    with path.open("rb") as file:
        length = int.from_bytes(file.read(8), "little")
        try:
            header = json.loads(file.read(length))
        except ValueError as error:
            raise ValueError(f"its safetensors header is damaged or cut short: {error}") from error
    header.pop("__metadata__", None)
    yield Arrays({name: partial(_tensor, path, 8 + length, name, entry) for name, entry in header.items()})


def _tensor(path: Path, start: int, name: str, entry: Any) -> Any:
    try:
        kind, shape, (first, end) = entry["dtype"], tuple(entry["shape"]), entry["data_offsets"]
        if kind not in _SAFETENSORS:
            raise ValueError(f"{name} holds {kind}; give one of {', '.join(_SAFETENSORS)}")
        if start + end > path.stat().st_size:
            raise ValueError(f"it is cut short inside {name}; copy it again")
        tensor = np.memmap(path, mode="r")[start + first : start + end].view("<" + _SAFETENSORS[kind]).reshape(shape)
    except (KeyError, TypeError) as error:
        raise ValueError(f"its header's entry for {name} is damaged") from error
    return _Bfloat16(tensor) if kind == "BF16" else tensor


class _Bfloat16:
    """Gives slices as float32, of which a bfloat16 is the upper half."""

    dtype = np.dtype(np.float32)

    def __init__(self, halves: NDArray[np.uint16]) -> None:
        self.shape, self._halves = halves.shape, halves

    def __getitem__(self, rows: slice) -> NDArray[np.float32]:
        return (self._halves[rows].astype(np.uint32) << 16).view(np.float32)
