import importlib

import pytest
from support import DIM, open_database


@pytest.fixture(params=["sqlite3", "pysqlite3"])
def driver(request):
    """The system's SQLite, and a recent one."""
    return importlib.import_module(request.param)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.db"


@pytest.fixture
def connect(driver, path):
    opened = []

    def another(file=path):
        opened.append(open_database(driver, file))
        return opened[-1]

    yield another
    for db in opened:
        db.close()


@pytest.fixture
def db(connect):
    """A connection with the empty table t(v)."""
    db = connect()
    db.execute(f"CREATE VIRTUAL TABLE t USING grand(v float[{DIM}])")
    return db
