"""GrAND as a SQLite extension: after `load(connection)`, SQL can say `CREATE VIRTUAL TABLE ... USING grand(...)`."""

from pathlib import Path
from typing import Any

__all__ = ["load", "loadable_path"]


def loadable_path() -> str:
    """The extension's file, for the shell's `.load` or any other way to load it."""
    path = Path(__file__).with_name("grand_sqlite.so")
    if not path.exists():
        raise RuntimeError(
            "grand-ann was built without its SQLite extension, because sqlite3ext.h was missing; "
            "install SQLite's headers (libsqlite3-dev on Debian), and then grand-ann again"
        )
    return str(path)


def load(connection: Any) -> None:
    """Loads the extension into a connection of sqlite3, pysqlite3 or apsw, and leaves extension loading turned off."""
    if not hasattr(connection, "enable_load_extension"):
        raise RuntimeError(
            f"this {type(connection).__module__}.{type(connection).__name__} cannot load extensions: some Pythons are "
            "built without that. Use one that has it, such as Debian's, or connect with pysqlite3-binary or apsw"
        )
    connection.enable_load_extension(True)
    try:
        connection.load_extension(loadable_path())
    finally:
        connection.enable_load_extension(False)
