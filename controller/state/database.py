"""The SQLite file: its schema, its version, and why it cannot be used when it cannot."""

import sqlite3
from contextlib import closing
from pathlib import Path

FILE_NAME = "state.db"
APPLICATION_ID = int.from_bytes(b"emsd")

# Step n takes a file from version n to n + 1. Released steps never change: add one.
MIGRATIONS = (
    """
    CREATE TABLE memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE arrivals (class TEXT NOT NULL, id TEXT NOT NULL, UNIQUE (class, id));
    CREATE TABLE slots (start_s REAL NOT NULL UNIQUE, record TEXT NOT NULL);
    CREATE TABLE setpoints (at_s REAL NOT NULL, device TEXT NOT NULL, command TEXT NOT NULL, power_w REAL);
    """,
)
SCHEMA_VERSION = len(MIGRATIONS)


class StateError(Exception):
    """The state file cannot be used. It is left as it is."""


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create, check and migrate the file."""
    try:
        if path.exists():
            _check_whole(path)
        connection = sqlite3.connect(path, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = WAL")
        _migrate(connection)
    except sqlite3.Error as error:
        raise StateError(explain(path, error)) from error
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection:
    try:
        connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
        version, owner = _pragma(connection, "user_version"), _pragma(connection, "application_id")
        has_tables = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] > 0
    except sqlite3.Error as error:
        raise StateError(explain(path, error)) from error
    if has_tables and owner != APPLICATION_ID:
        problem = "is another program's database"
    elif version > SCHEMA_VERSION:
        problem = f"was written by a newer emsd (schema {version}; this one knows {SCHEMA_VERSION})"
    else:
        return connection
    connection.close()
    raise StateError(f"{path} {problem}")


def explain(path: Path, error: sqlite3.Error) -> str:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return f"{path} is corrupt ({error}); move it aside and restart to begin afresh"
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        return f"{path} cannot be written: the disk is full or failing ({error})"
    return f"{path} cannot be used: {error}"


def _check_whole(path: Path) -> None:
    # Read-only, so that not even a checkpoint touches a file that turns out to be bad.
    with closing(open_for_reading(path)) as connection:
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        error = sqlite3.DatabaseError(" ".join(verdict.split()))
        error.sqlite_errorname = "SQLITE_CORRUPT"
        raise error


def _migrate(connection: sqlite3.Connection) -> None:
    for version in range(_pragma(connection, "user_version"), SCHEMA_VERSION):
        connection.executescript(
            f"BEGIN; {MIGRATIONS[version]} PRAGMA user_version = {version + 1};"
            f"PRAGMA application_id = {APPLICATION_ID}; COMMIT;"
        )


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])
