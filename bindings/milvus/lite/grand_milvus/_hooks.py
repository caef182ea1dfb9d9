"""The four functions of Milvus Lite that are wrapped. Each passes other index types through untouched."""

# mypy: disable-error-code="import-untyped, import-not-found"

import functools
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from milvus_lite.adapter.grpc import servicer
from milvus_lite.engine.collection import Collection
from milvus_lite.index import factory
from milvus_lite.schema.types import DataType

from ._index import INDEX_TYPE, GrandIndex, create

# What a request holds besides the index's parameters. Milvus's own properties, such as mmap.enabled, have a dot.
_ENVELOPE = frozenset({"index_type", "index_name", "metric_type", "dim", "params", "search_params"})

_lock = threading.Lock()
_installed = False


def _is_ours(request: Mapping[str, Any]) -> bool:
    return str(request.get("index_type")).upper() == INDEX_TYPE


def _decode_request(original: Callable[..., Any], extra_params: Iterable[Any]) -> Any:
    """pymilvus sends each of `params` as a pair of its own, and Lite would drop those."""
    pairs = list(extra_params)
    request = original(pairs)
    if _is_ours(request):
        request["params"] |= {p.key: p.value for p in pairs if p.key not in _ENVELOPE and "." not in p.key}
    return request


def _create_index(original: Callable[..., Any], collection: Any, field_name: str, index_params: Any) -> Any:
    """Lite stores the parameters unchecked, and only logs a later build's failure. So try them on an empty index."""
    metric = index_params.get("metric_type")
    if _is_ours(index_params) and metric is not None:
        for field in collection.schema.fields:
            if field.name == field_name and field.dtype == DataType.FLOAT_VECTOR:
                create(field.dim, str(metric).upper(), index_params.get("params") or {}).close()
    return original(collection, field_name, index_params)


def _build(original: Callable[..., Any], spec: Any, vectors: Any) -> Any:
    if spec.index_type == INDEX_TYPE:
        return GrandIndex.build(vectors, spec.metric_type, spec.build_params)
    return original(spec, vectors)


def _load(original: Callable[..., Any], spec: Any, path: str, dim: int) -> Any:
    if spec.index_type == INDEX_TYPE:
        return GrandIndex.load(path, spec.metric_type, dim, spec.build_params)
    return original(spec, path, dim)


def _wrapped(original: Callable[..., Any], hook: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return hook(original, *args, **kwargs)

    return wrapper


def install() -> None:
    """Wraps all four once, or none if one is missing."""
    global _installed
    hooks: list[tuple[object, str, Callable[..., Any]]] = [
        (servicer, "kv_pairs_to_index_params_dict", _decode_request),
        (Collection, "create_index", _create_index),
        (factory, "build_index_from_spec", _build),
        (factory, "load_index_from_spec", _load),
    ]
    with _lock:
        if not _installed:
            wrappers = [(owner, name, _wrapped(getattr(owner, name), hook)) for owner, name, hook in hooks]
            for owner, name, wrapper in wrappers:
                setattr(owner, name, wrapper)
            _installed = True
