"""Seeded random transactions from two connections, and from a process that is killed.

The model is an ordinary table, which gets the same statements in the same transactions, so SQLite itself says what each
conflict clause, savepoint and crash must leave. sqlite-vec says which of its rows are nearest.
"""

import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import sqlite_vec
import workload
from support import DIM, column, indexed, one, vectors
from workload import IDS, vector, write_both


def create(db, journal, metric="l2", graph="vamana"):
    db.execute(f"PRAGMA journal_mode = {journal}")
    columns = f"id integer primary key, v float[{DIM}] distance_metric={metric}, graph={graph}"
    db.execute(f"CREATE VIRTUAL TABLE t USING grand({columns})")
    # A trigger's ABORT, unlike a CHECK, is the same under every conflict clause, as a bad vector is.
    db.executescript(f"""
        CREATE TABLE model(id INTEGER PRIMARY KEY, v);
        CREATE TRIGGER width BEFORE INSERT ON model WHEN length(new.v) != {4 * DIM}
        BEGIN SELECT raise(ABORT, 'dimensions'); END""")


def compare(driver, db, dice, metric="l2"):
    rows = db.execute("SELECT id, v FROM model").fetchall()
    assert db.execute("SELECT id, v FROM t").fetchall() == rows
    assert indexed(db) == [id for id, _ in rows]

    peer = driver.connect(":memory:")
    peer.enable_load_extension(True)
    sqlite_vec.load(peer)
    peer.execute(f"CREATE VIRTUAL TABLE t USING vec0(id integer primary key, v float[{DIM}] distance_metric={metric})")
    peer.executemany("INSERT INTO t VALUES (?, ?)", rows)
    among = f"AND id IN ({', '.join(map(str, dice.sample(range(IDS), 300)))})"
    for condition in (f"k = {len(rows)}", "k = 10", f"k = 10 {among}"):
        sql, query = f"SELECT id, distance FROM t WHERE v MATCH ? AND {condition}", [vector(dice)]
        expected = dict(peer.execute(sql, query))
        found = dict(db.execute(f"{sql} AND exact = 1", query))
        assert found == pytest.approx(expected, abs=1e-5)
        assert list(found.values()) == sorted(found.values())
        walked = column(db, sql, *query)
        assert len(walked) == len(expected) and len(set(walked) & set(expected)) >= 0.8 * len(expected)
    peer.close()
    return rows


@pytest.mark.parametrize(
    ("journal", "metric", "graph"),
    [("wal", "l2", "vamana"), ("delete", "cosine", "vamana"), ("wal", "cosine", "cagra")],
)
def test_random_transactions_match_the_model_and_sqlite_vec(driver, connect, journal, metric, graph):
    dice = random.Random(f"{driver.__name__} {journal} {metric}")
    pair = [connect(), connect()]
    create(pair[0], journal, metric, graph)
    committed, checkpoints = [], set()
    for _ in range(60):
        dice.shuffle(pair)
        if dice.random() < 0.15:
            pair[0].close()
            pair[0] = connect()
        writer, reader = pair
        writer.execute("BEGIN")
        depth = 0
        for _ in range(dice.randrange(1, 16)):
            action = dice.random()
            if action < 0.55:
                write_both(driver, writer, dice)
            elif action < 0.68:
                writer.execute(f"SAVEPOINT s{depth}")
                depth += 1
            elif action < 0.80 and depth:
                depth = dice.randrange(depth)
                writer.execute(f"{dice.choice(['ROLLBACK TO', 'ROLLBACK TO', 'RELEASE'])} s{depth}")
            elif action < 0.81:
                writer.execute("INSERT INTO t(command) VALUES (?)", [dice.choice(["checkpoint", "rebuild"])])
            elif action < 0.83:
                # Undoing a change of the schema makes SQLite connect to the table anew.
                for sql in ("SAVEPOINT ddl", "CREATE TABLE other(x)", "ROLLBACK TO ddl", "RELEASE ddl"):
                    writer.execute(sql)
            else:
                assert indexed(writer) == column(writer, "SELECT id FROM model")
            if not writer.in_transaction:
                break
        if dice.random() < 0.3:
            assert indexed(reader) == committed
        if dice.random() < 0.15:
            compare(driver, writer, dice, metric)
        if writer.in_transaction:
            writer.execute("COMMIT" if dice.random() < 0.75 else "ROLLBACK")
        committed = column(writer, "SELECT id FROM model")
        checkpoints.add(one(writer, "SELECT checkpoint FROM t_info"))
        if dice.random() < 0.3:
            compare(driver, dice.choice(pair), dice, metric)
    assert len(committed) > 300 and len(checkpoints) >= 3
    for db in (*pair, connect()):
        compare(driver, db, dice, metric)


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_killed_writer_leaves_each_commit_and_nothing_else(driver, connect, path, journal):
    dice, survivor = random.Random(journal), connect()
    create(survivor, journal)
    survivor.executescript("CREATE TABLE commits AS SELECT 0 AS count; PRAGMA busy_timeout = 60000")
    for seed in range(5):
        command = [sys.executable, workload.__file__, driver.__name__, path, str(seed)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}) as child:
            try:
                told = [int(child.stdout.readline()) for _ in range(dice.randrange(3, 12))]
                if journal == "wal":
                    survivor.execute("BEGIN")
                    compare(driver, survivor, dice)
                    survivor.execute("COMMIT")
                time.sleep(dice.random() / 50)
            finally:
                child.kill()
            told += map(int, child.stdout.read().split())
        assert child.returncode == -signal.SIGKILL
        for db in (survivor, connect()):
            assert one(db, "SELECT count FROM commits") in (told[-1], told[-1] + 1)
            assert compare(driver, db, dice)
        assert one(survivor, "PRAGMA integrity_check") == "ok"


def test_a_reader_in_wal_mode_keeps_its_instant_past_a_checkpoint(driver, connect):
    reader, writer, dice = connect(), connect(), random.Random(1)
    create(writer, "wal")

    def replace_all(seed):
        writer.execute("BEGIN")
        for table in ("t", "model"):
            writer.execute(f"DELETE FROM {table}")
            rows = enumerate(map(np.ndarray.tobytes, vectors(1200, seed)), seed)
            writer.executemany(f"INSERT INTO {table} VALUES (?, ?)", rows)
        writer.execute("COMMIT")

    replace_all(0)
    reader.execute("BEGIN")
    before = reader.execute("SELECT * FROM model").fetchall()
    replace_all(100)
    assert compare(driver, reader, dice) == before
    reader.execute("COMMIT")
    assert compare(driver, reader, dice)[0][0] == 100
