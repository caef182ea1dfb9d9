"""The index of one Milvus Lite segment. A segment never changes, and a row's id is its position in it."""

# mypy: disable-error-code="import-untyped, import-not-found"
# mypy: allow-subclassing-any

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from milvus_lite.exceptions import IndexBackendUnavailableError, MilvusLiteError, SchemaValidationError
from milvus_lite.index.protocol import VectorIndex
from numpy.typing import NDArray

import grand_ann

from ._parameters import Parameters, for_build, for_load, for_search

INDEX_TYPE = "GRAND"

Floats = NDArray[np.float32]
Ids = NDArray[np.int64]

# Lite merges segments by a distance that ascends under every metric, and turns it back into a score for the client.
_DISTANCES: dict[str, Callable[[Floats], Floats]] = {
    "L2": np.sqrt,
    "IP": np.negative,
    "COSINE": lambda similarity: np.maximum(1 - similarity, 0),
}

# GRAND_MAX_K. Lite asks a segment for several times the client's limit when it groups or filters by range.
_MAX_K = 16384

_log = logging.getLogger("grand_milvus")


@contextmanager
def _lite_errors(action: str, remedy: str = "") -> Iterator[None]:
    """Lite picks the status that a client sees by the exact class of the exception."""
    try:
        yield
    except grand_ann.GrandError as error:
        message = f"GrAND cannot {action}: {error}"
        if isinstance(error, grand_ann.InvalidInputError):
            raise SchemaValidationError(message) from error
        if isinstance(error, grand_ann.DeviceError):
            raise IndexBackendUnavailableError(message) from error
        raise MilvusLiteError(message + remedy) from error


def create(dim: int, metric: str, params: Parameters, capacity: int = 0) -> grand_ann.Index:
    """An empty index, from Milvus's metric type and index parameters."""
    with _lite_errors("create the index"):
        if metric not in _DISTANCES:
            raise grand_ann.InvalidInputError(f"metric_type is {metric!r}; use {', '.join(_DISTANCES)}")
        return grand_ann.Index(dim, metric.lower(), capacity=capacity, **for_build(params))


class GrandIndex(VectorIndex):
    """Lite's `VectorIndex` over a `grand_ann.Index`."""

    def __init__(self, index: grand_ann.Index) -> None:
        self._index = index
        self.metric = index.options.metric.upper()
        self.num_vectors = len(index)
        self.dim = index.dim

    @property
    def index_type(self) -> str:
        return INDEX_TYPE

    @classmethod
    def build(cls, vectors: Floats, metric: str, params: Parameters | None = None) -> "GrandIndex":
        rows, dim = vectors.shape
        index = create(dim, metric, params or {}, capacity=rows)
        # Lite has already stored rows with NaN. They are near nothing, and an error would keep the rest from loading.
        finite = np.flatnonzero(np.isfinite(vectors).all(axis=1))
        if len(finite) < rows:
            _log.warning("%d of %d rows hold NaN or infinity; no search will find them", rows - len(finite), rows)
            vectors = vectors[finite]
        with _lite_errors("index a segment"):
            index.insert(finite, vectors)
        return cls(index)

    def search(
        self, queries: Floats, top_k: int, valid_mask: NDArray[np.bool_] | None = None, params: Parameters | None = None
    ) -> tuple[Ids, Floats]:
        """Row positions and Lite's distances, of the shape (queries, top_k), padded with -1 and infinity."""
        ids = np.full((len(queries), top_k), -1, np.int64)
        scores = np.zeros(ids.shape, np.float32)
        k = min(top_k, self.num_vectors)
        with _lite_errors("search"):
            options = for_search(params or {})
            options["allow"] = None if valid_mask is None else grand_ann.Bitset.from_mask(valid_mask)
            if k > _MAX_K:
                for row, query in enumerate(queries):
                    found, their_scores = self._index.iterate(query, **options).next_page(k)
                    ids[row, : len(found)], scores[row, : len(found)] = found, their_scores
            elif k > 0:
                ids[:, :k], scores[:, :k] = self._index.search(queries, k, **options)
        return ids, np.where(ids < 0, np.float32(np.inf), _DISTANCES[self.metric](scores))

    def save(self, path: str) -> None:
        with _lite_errors("save a segment's index"):
            self._index.save(path)

    @classmethod
    def load(cls, path: str, metric: str, dim: int, params: Parameters | None = None) -> "GrandIndex":
        with _lite_errors(f"load {path}", "; delete that file, and the next load rebuilds it from the segment"):
            loaded = cls(grand_ann.Index.load(path, **for_load(params or {})))
            if (loaded.metric, loaded.dim) != (metric, dim):
                raise grand_ann.SnapshotError(
                    f"it holds {loaded.dim} dimensions under {loaded.metric}, and the field has {dim} under {metric}"
                )
        return loaded
