"""Times searches through the package and from a C loop, in turns on one index. `make bench-python` runs it."""

import ctypes
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

import grand_ann
from grand_ann._native import ffi, lib
from grand_ann._search import plain_request

ROWS, QUERIES, DIM, K, BEAM, ROUNDS = 100_000, 2_000, 128, 10, 32, 25


def seconds(work: Callable[[], None]) -> float:
    """The time of one run."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def from_python(index: grand_ann.Index, batches: list[NDArray[np.float32]]) -> None:
    """Searches as a user would."""
    for queries in batches:
        index.search(queries, K, beam=BEAM)


def from_c(index: grand_ann.Index, queries: NDArray[np.float32], batch: int) -> Callable[[], None]:
    """The same searches, as one call of the C loop."""
    loop = ctypes.CDLL(sys.argv[1]).search_in_batches
    ids, scores = np.empty((batch, K), np.int64), np.empty((batch, K), np.float32)
    pointers = lib.grand_index_search, index._handle, plain_request(BEAM).options
    search, handle, options = (ctypes.c_void_p(int(ffi.cast("uintptr_t", pointer))) for pointer in pointers)
    sizes = [ctypes.c_size_t(size) for size in (QUERIES, DIM, batch, K)]

    def run() -> None:
        if loop(search, handle, queries.ctypes, *sizes, options, ids.ctypes, scores.ctypes):
            raise SystemExit("the search from C failed")

    return run


def main() -> None:
    """Prints one line for each batch size."""
    rng = np.random.default_rng(0)
    vectors = (rng.standard_normal((ROWS + QUERIES, 16)) @ rng.standard_normal((16, DIM))).astype(np.float32)
    index, queries = grand_ann.Index(DIM, capacity=ROWS, device="cpu"), vectors[ROWS:]
    index.insert(np.arange(ROWS), vectors[:ROWS])
    print(f"{ROWS:,} x {DIM} float32, k {K}, beam {BEAM}; medians of {ROUNDS} rounds")
    print(f"{'batch':>6} {'C us/call':>12} {'Python us/call':>15} {'of C throughput':>16}")
    for batch in (1, 100, QUERIES):
        python, c = partial(from_python, index, np.split(queries, QUERIES // batch)), from_c(index, queries, batch)
        times = [(seconds(c), seconds(python)) for _ in range(ROUNDS)]
        c_call, python_call = (statistics.median(side) * 1e6 * batch / QUERIES for side in zip(*times, strict=True))
        share = statistics.median(c_time / python_time for c_time, python_time in times)
        print(f"{batch:>6} {c_call:>12.1f} {python_call:>15.1f} {share:>16.1%}")


if __name__ == "__main__":
    main()
