"""A database in a local file, driven through pymilvus, beside a NumPy model of what it should hold."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grand_milvus
import numpy as np
import pytest
from milvus_lite.server_manager import server_manager_instance
from pymilvus import DataType, MilvusClient

import grand_ann

NAME = "items"
DIM = 16


class Database:
    """One collection, whose row `id` has the vector `vectors[id]` and the tag `id % 10`."""

    def __init__(self, path: Path, rows: int = 3000) -> None:
        random = np.random.default_rng(0)
        # Uneven norms, so that the three metrics rank differently.
        self.vectors = (random.standard_normal((rows, DIM)) * random.uniform(0.5, 2, (rows, 1))).astype(np.float32)
        self.queries = random.standard_normal((20, DIM)).astype(np.float32)
        self.path = path
        self.client = MilvusClient(str(path))
        schema = self.client.create_schema()
        schema.add_field("id", DataType.INT64, is_primary=True)
        schema.add_field("vector", DataType.FLOAT_VECTOR, dim=DIM)
        schema.add_field("tag", DataType.INT64)
        self.client.create_collection(NAME, schema=schema)

    def create_index(self, metric: str = "L2", index_type: str = "GRAND", field: str = "vector", **params: Any) -> None:
        request = self.client.prepare_index_params()
        request.add_index(field, index_type=index_type, metric_type=metric, params=params)
        self.client.create_index(NAME, request)

    def insert(self, ids: range) -> None:
        self.client.insert(NAME, [{"id": i, "vector": self.vectors[i].tolist(), "tag": i % 10} for i in ids])

    def seal(self) -> None:
        """Lite indexes a flushed segment in the background, and a load waits for that."""
        self.client.flush(NAME)
        self.client.release_collection(NAME)
        self.client.load_collection(NAME)

    def search(self, limit: int = 10, filter: str = "", **params: Any) -> tuple[np.ndarray, np.ndarray]:
        request = {"params": params}
        rows = self.client.search(NAME, self.queries.tolist(), limit=limit, filter=filter, search_params=request)
        ids, scores = ([[hit[key] for hit in hits] for hits in rows] for key in ("id", "distance"))
        return np.array(ids), np.array(scores)

    def files(self) -> list[Path]:
        return sorted(self.path.rglob("*.grand.idx"))

    def close(self) -> None:
        self.client.close()
        server_manager_instance.release_server(str(self.path))

    def reopen(self) -> None:
        self.close()
        self.client = MilvusClient(str(self.path))
        self.client.load_collection(NAME)


@pytest.fixture
def database(tmp_path: Path) -> Iterator[Database]:
    grand_milvus.register()
    database = Database(tmp_path / "test.db")
    yield database
    database.close()


@pytest.fixture
def searches(monkeypatch: pytest.MonkeyPatch) -> list[dict[str, Any]]:
    """Each search that reaches GrAND: its index, its keyword arguments and the rows that it found."""
    calls: list[dict[str, Any]] = []
    search = grand_ann.Index.search

    def record(index: grand_ann.Index, *args: Any, **kwargs: Any) -> Any:
        rows, scores = search(index, *args, **kwargs)
        calls.append({"index": index, "rows": rows, **kwargs})
        return rows, scores

    monkeypatch.setattr(grand_ann.Index, "search", record)
    return calls
