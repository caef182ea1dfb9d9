"""Failures reach the client as Milvus's errors, and lose nothing."""

import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import grand_milvus
import pytest
from conftest import DIM, NAME, Database
from milvus_lite.index import factory
from pymilvus import MilvusException

import grand_ann


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"M": 16}, "no index parameter 'M'; use graph, .*alpha"),
        ({"degree": "many"}, "degree is 'many'; give a whole number"),
        ({"degree": 2.5}, "degree is '2.5'; give a whole number"),
        ({"degree": 1000}, "degree.*1000"),
        ({"graph": "tree"}, "tree"),
        ({"alpha": "wide"}, "alpha.*wide"),
        ({"device": "cuda:999"}, "GrAND cannot create the index"),
        ({"metric": "BM25"}, "metric_type is 'BM25'; use L2, IP, COSINE"),
        ({"field": "tag"}, "GRAND"),
    ],
)
def test_a_bad_index_is_refused_at_once_and_not_stored(
    database: Database, params: dict[str, Any], message: str
) -> None:
    with pytest.raises(MilvusException, match=message):
        database.create_index(**params)
    assert database.client.list_indexes(NAME) == []


def test_a_bad_search_is_refused_and_the_next_one_works(database: Database) -> None:
    database.create_index()
    database.insert(range(100))
    database.seal()
    with pytest.raises(MilvusException, match="GrAND cannot search: beam is 'wide'; give a whole number"):
        database.search(beam="wide")
    with pytest.raises(MilvusException, match="exact is 'maybe'; give true or false"):
        database.search(exact="maybe")
    with pytest.raises(MilvusException, match=r"GrAND cannot search: .*NaN"):
        database.client.search(NAME, [[float("nan")] * DIM])
    assert database.search()[0].shape == (20, 10)


@pytest.mark.parametrize("damage", ["cut", "foreign"])
def test_a_bad_index_file_is_named_and_its_remedy_works(database: Database, damage: str) -> None:
    database.create_index()
    database.insert(range(100))
    database.seal()
    ids, _ = database.search(exact=True)
    database.client.release_collection(NAME)
    (file,) = database.files()
    file.write_bytes(file.read_bytes()[:-100] if damage == "cut" else grand_ann.Index(DIM, "ip").to_bytes())
    with pytest.raises(MilvusException, match=f"GrAND cannot load .*{file.name}: .*delete that file"):
        database.client.load_collection(NAME)
    file.unlink()
    database.client.load_collection(NAME)
    assert (database.search(exact=True)[0] == ids).all()


def test_an_untested_lite_is_refused_unless_allowed(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(metadata, "version", lambda _: "9.9.9")
    with pytest.raises(grand_milvus.UnsupportedVersionError, match=r"is 9\.9\.9.*pip install milvus-lite==.*allow_unt"):
        grand_milvus.register()
    grand_milvus.register(allow_untested=True)


def test_a_lite_without_the_internals_is_refused_even_if_allowed(tmp_path: Path) -> None:
    (tmp_path / "milvus_lite.py").touch()
    program = "import grand_milvus; grand_milvus.register(allow_untested=True)"
    run = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert "UnsupportedVersionError: GrAND's plugin cannot attach to milvus-lite" in run.stderr


def test_a_missing_lite_is_named(monkeypatch: pytest.MonkeyPatch) -> None:
    def missing(name: str) -> str:
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", missing)
    with pytest.raises(grand_milvus.UnsupportedVersionError, match="milvus-lite is not installed"):
        grand_milvus.register()


def test_registering_again_changes_nothing() -> None:
    grand_milvus.register()
    build = factory.build_index_from_spec
    grand_milvus.register()
    assert factory.build_index_from_spec is build
