"""The index."""

import io
import numbers
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _snapshots
from ._callbacks import Progress, Writable, progress_callback
from ._errors import InvalidInputError, check
from ._inputs import (
    FLOAT32,
    FLOATS,
    INT64,
    INT64S,
    Ids,
    IdsLike,
    Path,
    RowFormat,
    Scores,
    as_ids,
    c_path,
    copied,
    integer,
)
from ._lookups import look_up
from ._native import CData, ffi, lib, new_struct
from ._options import Knobs, Options, in_c, parse, read_options
from ._reports import Report, Stats, read_report, read_stats
from ._search import IdSet, NeighbourIterator, Request, plain_request
from ._stop import NEVER, SIGNAL_PERIOD_NS, any_signal, ctrl_c, nanoseconds

_Self = TypeVar("_Self", bound="Index")
_MAX_K: int = lib.GRAND_MAX_K
# Looked up once, since a single query is short enough for each attribute to show.
_search, _from_buffer, _empty = lib.grand_index_search, ffi.from_buffer, np.empty


class Index:
    """A set of vectors under int64 ids, and a graph over them that is repaired in place as they come and go.

    Any number of threads may use it at once; the GIL is released during every call. Failures raise `GrandError`.

    Args:
        dim: components per vector.
        metric: "l2" (squared, ascending), "ip" or "cosine" (both descending).
        graph: "vamana" or "cagra".
        dtype: "float32", "float16", "bfloat16", "int8" or "uint8", or that NumPy type.
        capacity: how many vectors to allocate for up front. The index grows past it when it must.
        device: "auto", "cpu", "cuda" or "cuda:1".
        threads: the most threads that one call uses; 0 for all cores.
        seed: with the calls made, it decides the graph.
        preset: "tuned" or "paper".
        degree: the most out-edges of a vector; 32 by default.
        beam: the beam of a search that names none.
        max_capacity: the most vectors that the index may ever hold.
        knobs: settings over the preset; `grand_ann.knobs()` lists them.
        mapped: keeps the rows in a file, and only codes, lists and ids in memory; "auto" then means the CPU.
        row_folder: where that file goes; by default the folder of `open`, and otherwise TMPDIR or /var/tmp.
        manual_sync: for `open`.
    """

    def __init__(
        self,
        dim: int,
        metric: str = "l2",
        graph: str = "vamana",
        dtype: DTypeLike = "float32",
        capacity: int = 0,
        device: str = "auto",
        threads: int = 0,
        seed: int = 0,
        *,
        preset: str = "tuned",
        degree: int | None = None,
        beam: int | None = None,
        max_capacity: int | None = None,
        knobs: Knobs | None = None,
        mapped: bool = False,
        row_folder: Path | None = None,
        manual_sync: bool = False,
    ) -> None:
        rest = preset, degree, beam, max_capacity, knobs or {}, mapped, row_folder, manual_sync
        made = ffi.new("grand_index_t **")
        with in_c(Options(dim, metric, graph, dtype, capacity, device, threads, seed, *rest)) as options:
            check(lib.grand_index_create(options, made))
        self._adopt(made[0])

    def _adopt(self, handle: CData) -> None:
        self._handle = ffi.gc(handle, lib.grand_index_free)
        options = self.options
        self._rows = RowFormat(options.dim, str(options.dtype))

    @property
    def options(self) -> Options:
        """The options in force, with the present capacity and the beam that searches default to."""
        return read_options(lib.grand_index_options, self._handle)

    @property
    def dim(self) -> int:
        """Components per vector."""
        return self._rows.dim

    def insert(self, ids: IdsLike, vectors: ArrayLike, *, progress: Progress | None = None) -> int:
        """Adds a vector for each id, and returns their count. A live or repeated id, or a bad vector, refuses them all.

        `progress(done, total)` is called as the write goes on. If it returns False or raises, the rest is cancelled.
        """
        return self._put(lib.grand_index_insert, ids, vectors, progress)

    def upsert(self, ids: IdsLike, vectors: ArrayLike, *, progress: Progress | None = None) -> int:
        """Like `insert`, but replaces the vectors of live ids."""
        return self._put(lib.grand_index_upsert, ids, vectors, progress)

    def delete(self, ids: IdsLike, *, progress: Progress | None = None) -> int:
        """Removes the ids that are live, and returns their count. Unknown and repeated ids are passed over."""
        c_ids = ffi.from_buffer(INT64S, as_ids("ids", ids))
        return self._write(lib.grand_index_delete, (c_ids, len(c_ids)), progress, None)

    def _put(self, function: CData, ids: IdsLike, vectors: ArrayLike, progress: Progress | None) -> int:
        c_ids = ffi.from_buffer(INT64S, as_ids("ids", ids, ordered=True))
        rows, count, stream = self._rows.lend("vectors", vectors)
        if count != len(c_ids):
            raise InvalidInputError(f"ids has {len(c_ids)} entries but vectors has {count} rows; give a row for each")
        return self._write(function, (c_ids, rows, count), progress, stream)

    def _write(self, function: CData, inputs: tuple[Any, ...], progress: Progress | None, stream: CData | None) -> int:
        callback = None if progress is None else progress_callback(progress)
        # One row has no point to stop at, and signal handlers run in a progress function anyway.
        stop = NEVER if len(inputs[0]) <= 1 else ctrl_c() if callback is None else any_signal()
        options = ffi.NULL if callback is None and stream is None and stop is NEVER else new_struct("write_options")
        if stop is not NEVER:
            options.stop = stop.c
        if callback is not None:
            options.progress = callback.pointer
        if stream is not None:
            options.vectors_memory, options.stream = lib.GRAND_MEMORY_DEVICE, stream
        applied = ffi.new("size_t *")
        status = function(self._handle, *inputs, options, applied)
        error = stop.error(status, applied[0]) if status else None
        if callback is not None:
            callback.reraise(cause=error)
        if error is not None:
            raise error
        return int(applied[0])

    def clear(self) -> int:
        """Removes every vector, and returns their count. The capacity stays."""
        return self._count(lib.grand_index_clear)

    def search(
        self,
        queries: ArrayLike,
        k: int,
        beam: int | None = None,
        allow: IdSet | None = None,
        *,
        deny: IdSet | None = None,
        exact: bool = False,
        stop: Callable[[], object] | None = None,
        timeout: float | None = None,
    ) -> tuple[Ids, Scores]:
        """The ids and scores of about the nearest `k` to each query, both of the shape (queries, k), nearest first.

        Rows are padded with -1 and the worst score. A wider `beam` buys recall with time, and `exact` scores every
        vector. `allow` or `deny` is some ids, a `Bitset`, or a function of an id (slow, and on the CPU only). The
        search raises `CancelledError` soon after `stop()` returns True or `timeout` seconds have passed.
        """
        rows, count, stream = self._rows.lend("queries", queries)
        if type(k) is not int or not 0 < k <= _MAX_K:
            k = integer("k", k)
            # The library says what is wrong with k before anything is allocated for it.
            check(_search(self._handle, ffi.NULL, 0, k, ffi.NULL, ffi.NULL, ffi.NULL))
        plain = allow is None and deny is None and stream is None and stop is None and timeout is None
        if plain and not exact and (beam is None or type(beam) is int):
            request = plain_request(beam, ctrl_c())
        else:
            request = Request(beam, allow, deny, exact, stream, stop, timeout)
        ids, scores = _empty((count, k), INT64), _empty((count, k), FLOAT32)
        c_ids, c_scores = _from_buffer(INT64S, ids), _from_buffer(FLOATS, scores)
        status = _search(self._handle, rows, count, k, request.options, c_ids, c_scores)
        if status or request.callback:
            request.check(status)
        return ids, scores

    def range_search(
        self,
        queries: ArrayLike,
        radius: float,
        beam: int | None = None,
        allow: IdSet | None = None,
        *,
        deny: IdSet | None = None,
        exact: bool = False,
        max_results: int | None = None,
        stop: Callable[[], object] | None = None,
        timeout: float | None = None,
    ) -> tuple[Ids, Ids, Scores]:
        """The vectors whose score is better than `radius`, as (limits, ids, scores).

        Those of query `q` are at `limits[q]:limits[q + 1]`, nearest first, and at most `max_results`.
        """
        if not isinstance(radius, numbers.Real):
            raise InvalidInputError(f"radius is {radius!r}; give a score")
        rows, count, stream = self._rows.lend("queries", queries)
        request, made = Request(beam, allow, deny, exact, stream, stop, timeout), ffi.new("grand_ranges_t **")
        if max_results is not None:
            request.options.max_results = integer("max_results", max_results, least=1)
        status = lib.grand_index_range_search(self._handle, rows, count, float(radius), request.options, made)
        with ffi.gc(made[0], lib.grand_ranges_free) as ranges:
            request.check(status)
            limits, ids, scores = ffi.new("size_t **"), ffi.new("int64_t **"), ffi.new("float **")
            check(lib.grand_ranges_view(ranges, limits, ids, scores))
            total = limits[0][count]
            return copied(limits[0], count + 1, INT64), copied(ids[0], total, INT64), copied(scores[0], total, FLOAT32)

    def iterate(
        self,
        query: ArrayLike,
        beam: int | None = None,
        allow: IdSet | None = None,
        *,
        deny: IdSet | None = None,
        exact: bool = False,
        stop: Callable[[], object] | None = None,
        timeout: float | None = None,
    ) -> NeighbourIterator:
        """Starts paging through the neighbours of one query. `stop` and `timeout` apply to each page afresh."""
        row, count, stream = self._rows.lend("query", query)
        if count != 1:
            raise InvalidInputError(f"query has {count} rows; an iterator takes one")
        request, made = Request(beam, allow, deny, exact, stream, stop, timeout), ffi.new("grand_iterator_t **")
        # Each page brings a stop that suits its thread.
        request.options.stop = ffi.NULL
        check(lib.grand_index_iterate(self._handle, row, request.options, made))
        return NeighbourIterator(made[0], request)

    def get(self, ids: IdsLike) -> NDArray[Any]:
        """The stored vector of each id, in the shape of `ids` with one more axis. bfloat16 comes as float32."""
        ids = as_ids("ids", ids)
        rows = np.empty((*ids.shape, self.dim), self._rows.stored)
        look_up(self._call, lib.grand_index_get, ids, ffi.from_buffer(rows), self.dim * rows.itemsize)
        return self._rows.readable(rows)

    def contains(self, ids: IdsLike) -> NDArray[np.bool_]:
        """Whether each id is live, in the shape of `ids`."""
        ids = as_ids("ids", ids)
        found = np.empty(ids.shape, bool)
        look_up(self._call, lib.grand_index_contains, ids, ffi.from_buffer("bool[]", found), 1)
        return found

    def ids(self) -> Ids:
        """The live ids, ascending."""
        made, ids, count = ffi.new("grand_id_list_t **"), ffi.new("int64_t **"), ffi.new("size_t *")
        check(lib.grand_index_ids(self._handle, made))
        with ffi.gc(made[0], lib.grand_id_list_free) as listed:
            check(lib.grand_id_list_view(listed, ids, count))
            return copied(ids[0], count[0], INT64)

    def stats(self) -> Stats:
        """Counts, memory and the device. It does not wait for a running write."""
        return read_stats(self._handle)

    def check(self) -> Report:
        """Audits every edge. The report is true if the graph is sound."""
        return read_report(self._call)

    def repair(self) -> None:
        """Repairs the graph around all deleted vectors now, and links again any vector that no walk reaches."""
        self._until_ctrl_c(lib.grand_index_repair_with)

    def maintain(self, budget: float) -> bool:
        """Does upkeep that later writes would pay for, for about `budget` seconds, and returns whether more is left."""
        pending, left = ffi.new("bool *"), nanoseconds("budget", budget)
        end = time.monotonic_ns() + left
        while True:
            # Signal handlers run between the calls.
            check(lib.grand_index_maintain(self._handle, min(left, SIGNAL_PERIOD_NS), pending))
            left = end - time.monotonic_ns()
            if not pending[0] or left <= 0:
                return bool(pending[0])

    def reserve(self, capacity: int) -> None:
        """Allocates room for `capacity` vectors in all."""
        check(lib.grand_index_reserve(self._handle, integer("capacity", capacity)))

    def compact(self) -> None:
        """Shrinks the pool to the live vectors."""
        self._until_ctrl_c(lib.grand_index_compact_with)

    def move_to(self, device: str) -> None:
        """Moves the index to another device. On failure it stays where it was."""
        self._until_ctrl_c(lib.grand_index_move_to_with, parse("device", device))

    def save(self, path: Path | Writable, *, note: _snapshots.Bytes = b"") -> None:
        """Saves a snapshot of one instant to a path, atomically, or to a binary file. Other calls go on meanwhile.

        `note` is at most 256 bytes of the caller's, such as a position in its log, which `snapshot_info` gives back.
        """
        _snapshots.save(self._call, path, note)

    def to_bytes(self, *, note: _snapshots.Bytes = b"") -> bytes:
        """A snapshot, which `load` takes."""
        buffer = io.BytesIO()
        self.save(buffer, note=note)
        return buffer.getvalue()

    def snapshot_size(self) -> int:
        """The length of a snapshot with no note, until the next write."""
        return self._count(lib.grand_index_snapshot_size)

    @classmethod
    def load(
        cls: type[_Self],
        path: _snapshots.Source,
        *,
        device: str = "auto",
        threads: int = 0,
        capacity: int | None = None,
        max_capacity: int | None = None,
        mapped: bool = False,
        row_folder: Path | None = None,
    ) -> _Self:
        """Loads a snapshot from a path, a binary file or bytes. None keeps a saved capacity; 0 lifts the maximum.

        With `mapped` the rows stay in the file, which is never written to. Those of later writes go to a working file
        in `row_folder`, by default beside it.
        """
        index = cls.__new__(cls)
        index._adopt(_snapshots.load(path, device, threads, capacity, max_capacity, mapped, row_folder))
        return index

    @classmethod
    def open(cls: type[_Self], folder: Path, dim: int = 0, *arguments: Any, **options: Any) -> _Self:
        """Creates a durable index in `folder` from the arguments of `Index`, or reopens the one that is there.

        Each write is on the disk when it returns, or with `manual_sync=True` when `sync` does. To reopen, give the
        folder's `dim`, `metric` and `dtype`, or no `dim`. A folder that is open already raises `BlockingIOError`.
        """
        index, made, stop = cls.__new__(cls), ffi.new("grand_index_t **"), ctrl_c()
        with in_c(Options(dim, *arguments, **options)) as given:
            stop.check(lib.grand_index_open(c_path(folder), given, stop.c, made))
        index._adopt(made[0])
        return index

    def sync(self) -> None:
        """Returns once every earlier write to an index from `open` is on the disk."""
        check(lib.grand_index_sync(self._handle))

    def close(self) -> None:
        """Frees the index, and its folder, as soon as the calls that are running return. Later calls raise.

        A durable index is synced first, and is closed even if that fails.
        """
        try:
            if lib.grand_index_sync(self._handle) == lib.GRAND_IO:
                check(lib.GRAND_IO)
        finally:
            self._handle = ffi.NULL

    def _call(self, function: CData, *arguments: Any) -> int:
        """For helpers, whose frames must not hold the handle: a traceback would keep it alive past `close`."""
        return int(function(self._handle, *arguments))

    def _until_ctrl_c(self, function: CData, *arguments: Any) -> None:
        stop = ctrl_c()
        stop.check(function(self._handle, *arguments, stop.c))

    def _count(self, function: CData) -> int:
        count = ffi.new("size_t *")
        check(function(self._handle, count))
        return int(count[0])

    def __len__(self) -> int:
        return self._count(lib.grand_index_size)

    def __contains__(self, id_: object) -> bool:
        try:
            wanted = as_ids("the id", id_)  # type: ignore[arg-type]
        except InvalidInputError:
            return False
        if wanted.ndim:
            raise InvalidInputError("`in` takes one id; use `contains` for several")
        return bool(self.contains(wanted))

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        options = self.options
        added = {name: value for name, value in vars(self).items() if name not in ("_handle", "_rows")}
        placing = {"device": options.device, "threads": options.threads, "mapped": options.mapped}
        return {"snapshot": self.to_bytes(), "added": added, **placing}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(
            _snapshots.load(state["snapshot"], state["device"], state["threads"], mapped=state.get("mapped", False))
        )
        vars(self).update(state["added"])

    def __repr__(self) -> str:
        if self._handle == ffi.NULL:
            return "<grand_ann.Index, closed>"
        options = self.options
        return f"<grand_ann.Index of {len(self)} x {self.dim} {options.dtype}, {options.metric}, {options.graph}>"
