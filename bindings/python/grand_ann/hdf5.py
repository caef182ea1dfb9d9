"""Converts an ann-benchmarks HDF5 file to files that the `grand` command reads.

    python -m grand_ann.hdf5 glove-100-angular.hdf5 glove

This needs h5py, which the package's `hdf5` extra installs.
"""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

__all__ = ["Converted", "convert"]

_METRICS = {"euclidean": "l2", "l2": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}
# Vectors of any other numeric type become float32.
_KEPT = {"float16", "int8", "uint8"}
_BATCH_BYTES = 64 << 20


@dataclass(frozen=True)
class Converted:
    """The files that `convert` wrote."""

    base: Path
    queries: Path
    truth: Path | None
    """The true neighbours among all of the base, if the source has them."""
    metric: str | None
    """The command's name for the metric, if the source names its distance."""


def convert(source: str | os.PathLike[str], folder: str | os.PathLike[str], *, overwrite: bool = False) -> Converted:
    """Writes `train`, `test` and `neighbors` as base.npy, query.npy and truth.npy, a batch at a time.

    Raises ValueError if the source is not a dense ann-benchmarks file, and FileExistsError if one of the three files is
    there and `overwrite` is false. A conversion that fails while it copies leaves the folder's files as they were.
    """
    try:
        import h5py  # type: ignore[import-untyped]
    except ImportError as error:
        raise ImportError("reading HDF5 needs h5py; run `pip install h5py`") from error

    source, folder = Path(source), Path(folder)
    # Opened plainly first, since h5py's own message buries the cause.
    source.open("rb").close()
    if not h5py.is_hdf5(source):
        raise ValueError(f"{source}: it is not an HDF5 file")
    base, queries, truth = (folder / f"{name}.npy" for name in ("base", "query", "truth"))
    for path in (base, queries, truth):
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; choose another folder, or ask to overwrite it")

    try:
        file = h5py.File(source, "r")
    except OSError as error:
        raise ValueError(f"{source}: it is damaged or cut short: {error}") from error
    with file:
        metric = _metric(source, file.attrs.get("distance"))
        train, test = _table(source, file, "train"), _table(source, file, "test")
        if train.shape[1] != test.shape[1]:
            raise ValueError(f"{source}: train has {train.shape[1]} components, but test has {test.shape[1]}")
        # The command wants one type for both.
        kept = train.dtype.name == test.dtype.name and train.dtype.name in _KEPT
        element = train.dtype.name if kept else "float32"
        jobs = {base: (train, element), queries: (test, element)}
        if "neighbors" in file:
            jobs[truth] = (_table(source, file, "neighbors"), "int64")
        folder.mkdir(parents=True, exist_ok=True)
        _write_all(jobs)
    if truth not in jobs:
        # An earlier conversion's would belong to other vectors.
        truth.unlink(missing_ok=True)
    return Converted(base, queries, truth if truth in jobs else None, metric)


def _metric(source: Path, distance: object) -> str | None:
    if distance is None:
        return None
    name = (distance.decode(errors="replace") if isinstance(distance, bytes) else str(distance)).lower()
    if name not in _METRICS:
        raise ValueError(f"{source}: its distance is {name!r}; GrAND has {', '.join(_METRICS)}")
    return _METRICS[name]


def _table(source: Path, file: Any, name: str) -> Any:
    if name not in file:
        raise ValueError(f"{source}: it has no {name!r}, only {sorted(file)}; give an ann-benchmarks file")
    table = file[name]
    shape = getattr(table, "shape", None) or ()
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{source}: {name} has the shape {shape}; give a dense table with one row for each vector")
    if table.dtype.kind not in "fiu":
        raise ValueError(f"{source}: {name} holds {table.dtype}; give numbers")
    return table


def _write_all(jobs: dict[Path, tuple[Any, str]]) -> None:
    """Writes each table as the named type, and renames the files only when all are whole."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}") for path in jobs}
    try:
        for path, (table, name) in jobs.items():
            element = np.dtype(name).newbyteorder("<")
            rows, width = table.shape
            batch = max(1, _BATCH_BYTES // (width * element.itemsize))
            with drafts[path].open("wb") as out:
                header = {"descr": element.str, "fortran_order": False, "shape": (rows, width)}
                np.lib.format.write_array_header_1_0(out, header)
                for start in range(0, rows, batch):
                    out.write(table[start : start + batch].astype(element).tobytes())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Converts the file that the command line names, and prints the command that runs on the result."""
    parser = argparse.ArgumentParser(
        prog="python -m grand_ann.hdf5",
        description="Convert an ann-benchmarks HDF5 file to files that the grand command reads.",
        epilog="Example: python -m grand_ann.hdf5 glove-100-angular.hdf5 glove",
    )
    parser.add_argument("source", help="the HDF5 file")
    parser.add_argument("folder", help="where base.npy, query.npy and truth.npy go")
    parser.add_argument("--overwrite", action="store_true", help="replace those files if they exist")
    given = parser.parse_args(arguments)
    try:
        files = convert(given.source, given.folder, overwrite=given.overwrite)
    except (ImportError, OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    if files.metric is None:
        print(f"warning: {given.source} names no distance; give --metric unless it is l2", file=sys.stderr)
    metric = ["--metric", files.metric] if files.metric else []
    print(shlex.join(["grand", "run", "--base", str(files.base), "--queries", str(files.queries), *metric]))


if __name__ == "__main__":
    main()
