"""Random writes to the table and to its model. As a program, it commits them until it is killed."""

import importlib
import random
import sys

from support import one, open_database, vectors

IDS = 1500
CONFLICTS = ["", "OR ABORT", "OR FAIL", "OR IGNORE", "OR REPLACE", "OR ROLLBACK"]


def vector(dice):
    return vectors(1, dice.getrandbits(32)).tobytes()


def random_write(dice):
    """A statement with {} for the table, and its parameters."""
    conflict, first = dice.choice(CONFLICTS), dice.randrange(IDS)
    match dice.randrange(8):
        case 0 | 1 | 2:
            count = dice.choice([1, 1, 5, 150])
            conflict = dice.choice([conflict, "OR REPLACE"])
            values = [value for _ in range(count) for value in (dice.randrange(IDS), vector(dice))]
            return f"INSERT {conflict} INTO {{}}(id, v) VALUES " + ", ".join(["(?, ?)"] * count), values
        case 3:
            return "UPDATE {} SET v = ? WHERE id = ?", [vector(dice), first]
        case 4:
            return f"UPDATE {conflict} {{}} SET id = ? WHERE id = ?", [dice.randrange(IDS), first]
        case 5:
            return "DELETE FROM {} WHERE id >= ? AND id < ?", [first, first + dice.choice([1, 20, 200])]
        case 6:
            return "INSERT INTO {}(v) VALUES (?)", [vector(dice)]
        case _:
            # The last row is too short.
            values = [first, vector(dice), first + 1, vector(dice), first + 2, b"1234"]
            return "REPLACE INTO {}(id, v) VALUES (?, ?), (?, ?), (?, ?)", values


def write_both(driver, db, dice):
    """Within a transaction, which OR ROLLBACK may end."""
    sql, parameters = random_write(dice)
    outcomes = []
    for table in ("t", "model"):
        try:
            outcomes.append(db.execute(sql.format(table), parameters).rowcount)
        except driver.DatabaseError as error:
            assert any(cause in str(error) for cause in ("UNIQUE", "CHECK", "dimensions"))
            outcomes.append("failed")
        if not db.in_transaction:
            assert "ROLLBACK" in sql and outcomes == ["failed"]
            return
    assert outcomes[0] == outcomes[1], sql


def write_until_killed(driver, path, seed):
    """Prints the count of commits after each. The small cache puts uncommitted pages in the file."""
    db, dice = open_database(driver, path, patience=60), random.Random(seed)
    db.execute("PRAGMA cache_size = 5")
    while True:
        db.execute("BEGIN IMMEDIATE")
        while db.in_transaction and dice.random() < 0.8:
            write_both(driver, db, dice)
        if db.in_transaction:
            if dice.random() < 0.3:
                db.execute("INSERT INTO t(command) VALUES ('checkpoint')")
            db.execute("UPDATE commits SET count = count + 1")
            db.execute("COMMIT")
            print(one(db, "SELECT count FROM commits"), flush=True)


if __name__ == "__main__":
    write_until_killed(importlib.import_module(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
