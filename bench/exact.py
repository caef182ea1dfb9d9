"""Time exact batch search beside Faiss's IndexFlat, in turns, and one exact query on all threads beside one thread."""

from __future__ import annotations

import argparse
import io
import os
import time
from collections.abc import Callable
from functools import partial
from statistics import median

os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import datasets
import faiss
import numpy as np

import grand_ann

K, QUERIES, ROUNDS = 10, 1000, 7


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def speed_up(work: Callable[[], object], peer: Callable[[], object], rounds: int) -> float:
    return median(seconds(peer) / seconds(work) for _ in range(rounds))


def measure(name: str, rows: int) -> str:
    base, queries = (
        part[:most].astype(np.float32) for part, most in zip(datasets.load(name), (rows, QUERIES), strict=True)
    )
    metric = datasets.METRIC[name]
    index = grand_ann.Index(base.shape[1], metric=metric, device="cpu")
    index.insert(np.arange(len(base)), base)
    alone = grand_ann.Index.load(io.BytesIO(index.to_bytes()), device="cpu", threads=1)
    flat = faiss.IndexFlat(base.shape[1], faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT)
    flat.add(base / np.linalg.norm(base, axis=1, keepdims=True) if metric == "cosine" else base)
    batch = speed_up(partial(index.search, queries, K, exact=True), partial(flat.search, queries, K), ROUNDS)
    on_all, on_one = (partial(each.search, queries[:1], K, exact=True) for each in (index, alone))
    return f"| {name} | {len(base):,} | {batch:.2f} | {speed_up(on_all, on_one, 10 * ROUNDS):.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["sift", "tokens"])
    parser.add_argument("--rows", type=int, default=100_000)
    arguments = parser.parse_args()
    print("| Set | Vectors | A batch / `IndexFlat` | One query, all threads / one |")
    print("|---|--:|--:|--:|")
    for name in arguments.names:
        print(measure(name, arguments.rows), flush=True)


if __name__ == "__main__":
    main()
