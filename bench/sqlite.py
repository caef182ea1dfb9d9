"""Compare GrAND's SQLite extension with sqlite-vec and vectorlite, through SQL.

Each table is loaded in one transaction, and then turns over: every transaction deletes the oldest rows and inserts as
many, under new rowids. The rows go round the set, so the table always holds distinct vectors. Queries come one at a
time. Each database is a file in WAL mode.
"""

from __future__ import annotations

import argparse
import resource
import sqlite3
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import datasets
import numpy as np
import sqlite_vec
import vectorlite_py
from arrays import Array

import grand_ann.sqlite

K = 10
RECALL = 0.95
# Transactions in one turnover.
STEPS = 20


@dataclass
class System:
    extension: str
    # The module and its arguments, with {dim} and {rows}.
    module: str
    # With the parameters :query and, unless it is exact, :beam.
    search: str


SYSTEMS = {
    "grand": System(
        grand_ann.sqlite.loadable_path(),
        "grand(v float[{dim}] distance_metric=cosine)",
        f"v MATCH :query AND k = {K} AND beam = :beam",
    ),
    "sqlite-vec": System(
        sqlite_vec.loadable_path(), "vec0(v float[{dim}] distance_metric=cosine)", f"v MATCH :query AND k = {K}"
    ),
    "vectorlite": System(
        vectorlite_py.vectorlite_path(),
        "vectorlite(v float32[{dim}] cosine, hnsw(max_elements={rows}))",
        f"knn_search(v, knn_param(:query, {K}, :beam))",
    ),
}


class Table:
    """One system's table. The row of id i is base[i % len(base)]."""

    def __init__(self, name: str, folder: Path, base: Array, rows: int, clock: Callable[[], float]) -> None:
        self.system, self.path, self.base, self.clock = SYSTEMS[name], folder / f"{name}.db", base, clock
        self.live = range(rows)
        self.db = self.connect()
        self.db.execute("PRAGMA journal_mode = WAL")
        self.db.execute("CREATE VIRTUAL TABLE t USING " + self.system.module.format(dim=base.shape[1], rows=rows))

    def connect(self) -> sqlite3.Connection:
        db = sqlite3.connect(self.path)
        db.enable_load_extension(True)
        db.load_extension(self.system.extension)
        return db

    def change(self, leaving: range, coming: range) -> float:
        """Runs one transaction, and returns its seconds."""
        start = self.clock()
        with self.db:
            self.db.executemany("DELETE FROM t WHERE rowid = ?", ((row,) for row in leaving))
            rows = ((row, self.base[row % len(self.base)].data) for row in coming)
            self.db.executemany("INSERT INTO t(rowid, v) VALUES (?, ?)", rows)
        return self.clock() - start

    def slide(self) -> float:
        old, step = self.live, len(self.live) // STEPS
        self.live = range(old.start + step, old.stop + step)
        return self.change(old[:step], self.live[-step:])

    def megabytes(self) -> float:
        self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return self.path.stat().st_size / 1e6

    def search(self, queries: Array, truth: Array, beam: int) -> tuple[float, float]:
        """Recall, and queries a second."""
        sql = f"SELECT rowid, distance FROM t WHERE {self.system.search}"
        start = self.clock()
        found = [self.db.execute(sql, {"query": query.data, "beam": beam}).fetchall() for query in queries]
        seconds = self.clock() - start
        hits = sum(len({row for row, _ in rows} & set(true)) for rows, true in zip(found, truth.tolist(), strict=True))
        return hits / truth.size, len(queries) / seconds

    def least_beam(self, queries: Array, truth: Array) -> int:
        beam = K
        while self.search(queries, truth, beam)[0] < RECALL:
            beam += max(1, beam // 12)
            if beam > 4096:
                raise SystemExit(f"error: {self.path.stem} does not reach a recall of {RECALL}")
        return beam


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000, help="how many of wordnet's 70,000 are live at once")
    parser.add_argument("--turnovers", type=int, default=5)
    parser.add_argument("--queries", type=int, default=1000)
    parser.add_argument("--fresh-peers", action="store_true", help="load the peers with the last rows: far quicker")
    parser.add_argument("--cpu-time", action="store_true", help="count the process's CPU time, for a busy machine")
    arguments = parser.parse_args()
    base, queries = datasets.load("wordnet")
    queries = queries[: arguments.queries]
    clock = time.process_time if arguments.cpu_time else time.perf_counter

    with tempfile.TemporaryDirectory() as folder:
        tables = {name: Table(name, Path(folder), base, arguments.rows, clock) for name in SYSTEMS}
        load, growth = {}, {}
        for name, table in tables.items():
            steps = arguments.turnovers * STEPS
            if arguments.fresh_peers and name != "grand":
                table.live, steps = tables["grand"].live, 0
            load[name], loaded = table.change(range(0), table.live), table.megabytes()
            seconds = [table.slide() for _ in range(steps)]
            growth[name] = table.megabytes() / loaded
            print(
                f"{name}: load {load[name]:.2f} s, turnovers {sum(seconds):.1f} s, "
                f"longest transaction {max(seconds, default=0):.2f} s, file {loaded:.1f} -> {table.megabytes():.1f} MB",
                flush=True,
            )

        live = np.array(tables["grand"].live)
        rows = base[live % len(base)]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        truth = live[np.array([np.argpartition(-scores, K)[:K] for scores in queries @ rows.T])]
        beams = {name: table.least_beam(queries, truth) for name, table in tables.items() if name != "sqlite-vec"}
        runs: dict[str, list[tuple[float, float]]] = {name: [] for name in tables}
        for _ in range(5):
            for name, table in tables.items():
                # A scan takes as long for any query.
                count = len(queries) if name in beams else 20
                runs[name].append(table.search(queries[:count], truth[:count], beams.get(name, 0)))
        speed = {name: float(np.median([rate for _, rate in run])) for name, run in runs.items()}
        for name in tables:
            print(f"{name}: {speed[name]:.0f} queries/s at recall {runs[name][0][0]:.3f}, beam {beams.get(name)}")

        grand = tables["grand"]
        first, start, before = grand.db, clock(), resident_megabytes()
        grand.db = grand.connect()
        grand.search(queries[:1], truth[:1], K)
        print(f"grand: a second connection takes {clock() - start:.2f} s and {resident_megabytes() - before:.0f} MB")
        first.close()

    print(f"queries over sqlite-vec's: {speed['grand'] / speed['sqlite-vec']:.0f} (target: at least 50)")
    print(f"queries over vectorlite's: {speed['grand'] / speed['vectorlite']:.2f} (target: at least 2)")
    print(f"load time over vectorlite's: {load['grand'] / load['vectorlite']:.2f} (target: at most 1)")
    print(f"file after the turnovers over file after the load: {growth['grand']:.2f} (target: at most 1.5)")


if __name__ == "__main__":
    main()
