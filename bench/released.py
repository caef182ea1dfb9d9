"""Another build of GrAND as a peer, through the C ABI that every release keeps. `$GRAND_RELEASED` names its library."""

from __future__ import annotations

import ctypes
import os
from ctypes import byref, c_int32, c_size_t, c_void_p, sizeof
from typing import Any

import numpy as np
from arrays import Array

LIBRARY = os.environ.get("GRAND_RELEASED")
METRICS, GRAPHS, CPU = ("l2", "ip", "cosine"), ("vamana", "cagra"), 1


class Options(ctypes.Structure):
    """`grand_options_t` as it was first released."""

    _fields_ = (
        *((name, c_size_t) for name in ("struct_size", "dim")),
        *((name, c_int32) for name in ("element", "metric", "graph", "preset", "device", "threads")),
        *((name, c_size_t) for name in ("degree", "beam", "capacity", "max_capacity", "seed", "knobs", "knob_count")),
    )


class SearchOptions(ctypes.Structure):
    """`grand_search_options_t` as it was first released."""

    _fields_ = (("struct_size", c_size_t), ("beam", c_size_t), ("rest", c_size_t * 5))


class Released:
    """Like `systems.Grand`, it sets nothing but the graph and the beam."""

    def __init__(self, graph: str, ids: Array, rows: Array, metric: str, capacity: int, threads: int):
        if not LIBRARY:
            raise SystemExit("error: set GRAND_RELEASED to the path of the other build's libgrand.so")
        self.library, self.index, options = ctypes.CDLL(LIBRARY), c_void_p(), Options()
        self.library.grand_last_error.restype = ctypes.c_char_p
        self.library.grand_options_init(byref(options), c_size_t(sizeof(options)))
        options.dim, options.metric, options.graph = rows.shape[1], METRICS.index(metric), GRAPHS.index(graph)
        options.device, options.threads, options.capacity = CPU, threads, capacity
        self.call("create", byref(options), byref(self.index))
        self.insert(ids, rows)

    def call(self, name: str, *arguments: Any) -> None:
        if getattr(self.library, f"grand_index_{name}")(*arguments):
            raise RuntimeError(self.library.grand_last_error().decode())

    def insert(self, ids: Array, rows: Array) -> None:
        ids, rows = np.ascontiguousarray(ids, np.int64), np.ascontiguousarray(rows, np.float32)
        self.call("insert", self.index, ids.ctypes, rows.ctypes, c_size_t(len(ids)), None, None)

    def delete(self, ids: Array) -> None:
        self.call("delete", self.index, np.ascontiguousarray(ids, np.int64).ctypes, c_size_t(len(ids)), None, None)

    def search(self, queries: Array, k: int, beam: int) -> Array:
        queries, options = np.ascontiguousarray(queries, np.float32), SearchOptions()
        self.library.grand_search_options_init(byref(options), c_size_t(sizeof(options)))
        options.beam = beam
        ids, scores = np.empty((len(queries), k), np.int64), np.empty((len(queries), k), np.float32)
        sizes = c_size_t(len(queries)), c_size_t(k)
        self.call("search", self.index, queries.ctypes, *sizes, byref(options), ids.ctypes, scores.ctypes)
        return ids
