"""The slowest single-row write on a large index, beside another build's.

    GRAND_RELEASED=OTHER/libgrand.so pauses.py OUR/libgrand.so BASE.fbin SNAPSHOT

The other build indexes BASE and saves it as SNAPSHOT, unless that exists. Each build then loads it, and deletes and
inserts again one row after another, for long enough that a repair falls due. Nothing grows.
"""

from __future__ import annotations

import argparse
import ctypes
import os
import time
from ctypes import byref, c_int64, c_size_t, c_void_p
from pathlib import Path

import numpy as np
from arrays import Array
from released import LIBRARY, Released

SHARE = 0.02
RUNS = 3


def slowest_write(path: str, snapshot: Path, base: Array) -> float:
    library, index, one = ctypes.CDLL(path), c_void_p(), c_size_t(1)

    def timed(name: str, *arguments: object) -> float:
        start = time.perf_counter()
        if getattr(library, f"grand_index_{name}")(*arguments):
            raise RuntimeError(f"{name} failed in {path}")
        return time.perf_counter() - start

    timed("load", os.fsencode(snapshot), None, byref(index))
    timed("reserve", index, c_size_t(len(base)))
    slowest = 0.0
    for at, row in enumerate(np.array(base[: int(SHARE * len(base))])):
        deleting = timed("delete", index, byref(c_int64(at)), one, None, None)
        inserting = timed("insert", index, byref(c_int64(len(base) + at)), row.ctypes, one, None, None)
        slowest = max(slowest, deleting, inserting)
    library.grand_index_free(index)
    return slowest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("library")
    parser.add_argument("base", type=Path)
    parser.add_argument("snapshot", type=Path)
    arguments = parser.parse_args()
    if not LIBRARY:
        parser.error("set GRAND_RELEASED to the path of the other build's libgrand.so")
    rows, dim = np.fromfile(arguments.base, "<u4", 2)
    base = np.memmap(arguments.base, "<f4", "r", 8, (int(rows), int(dim)))
    if not arguments.snapshot.exists():
        other = Released("vamana", np.arange(len(base)), base, "l2", len(base), 0)
        other.call("save", other.index, os.fsencode(arguments.snapshot))
        other.library.grand_index_free(other.index)
    for _ in range(RUNS):
        ours, others = (slowest_write(path, arguments.snapshot, base) for path in (arguments.library, LIBRARY))
        print(f"{ours * 1e3:.1f} ms against {others * 1e3:.0f} ms: 1/{others / ours:.0f}", flush=True)


if __name__ == "__main__":
    main()
