"""The database's format, and the one way to open it.

A file is checked through a read-only connection before anything may write to it. A new database is built
under another name, so an empty or half-made file is never ours. Its `user_version` is the format.

Bodies are msgpack, and a row of each table is:
- observations: one own observation, in the order stored; blank once forgotten.
- experiences: the LVR's confirmed side: a subject's summary, the body of our ticket, and a revision.
- votes: its unconfirmed side: one author's signed ticket on one subject, and when and how it came.
- proofs: a relay's proof, stored once for the votes that came under it, and deleted with the last.
- log: a ticket that followers are to read, under its number. Its `seal` is the author's key and signature.
- verdicts: a subject's verdict, score history and bans.
- verdict_counts: how many of those have one verdict.
- events: an entry of the event log.
- entries: an entry of a small table, such as `tnl` or `rules`, by the table's name and a key.
- counters: the totals and last positions, so that a status counts nothing.
- subject_filter: the Bloom filter of the subjects, and the last revision and vote that it covers.

An experience, a vote and an entry of the log each have the time at which it `ends`. It may be infinite.

A new field with a default in rows.py, or a new mapping in `Tables`, needs no SQL: an older trustd ignores
both, and drops the field if it rewrites the row. For any other change, append to `MIGRATIONS`, and add a
small home of the new format under tests/store/homes. The migrations that are due run in one transaction.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

import msgspec

from trustd.protocol.errors import MalformedError
from trustd.store.ends import end_of_stored
from trustd.store.errors import DamagedError, DiskFullError, StoreError, trying_to
from trustd.store.files import drafting

APPLICATION_ID = int.from_bytes(b"trsd")
MAX_BUSY_WAIT = 2.0
MAX_IDLE_WAL_BYTES = 16 * 1024 * 1024
MAX_CHECKED_BYTES = 16 * 1024 * 1024
"""A start reads a larger file only where it needs it, or starting would take longer with each month."""
_PAGE_BYTES = 4096
_PAGE_CACHE_KIB = 1024

Migration = Sequence[str]

# A database of version N has had the first N of these. Append only: a released one is a promise.
MIGRATIONS: Sequence[Migration] = (
    (
        """CREATE TABLE observations (
            id INTEGER PRIMARY KEY, subject TEXT NOT NULL, time REAL NOT NULL, body BLOB NOT NULL)""",
        "CREATE INDEX observations_by_subject ON observations (subject)",
        """CREATE TABLE experiences (
            subject TEXT PRIMARY KEY, revision INTEGER NOT NULL, known INTEGER NOT NULL, body BLOB NOT NULL
        ) WITHOUT ROWID""",
        "CREATE INDEX experiences_by_revision ON experiences (revision)",
        "CREATE TABLE proofs (id INTEGER PRIMARY KEY, name BLOB NOT NULL UNIQUE, body BLOB NOT NULL)",
        """CREATE TABLE votes (
            id INTEGER PRIMARY KEY, subject TEXT NOT NULL, author TEXT NOT NULL, seen REAL NOT NULL,
            ticket BLOB NOT NULL, notes BLOB NOT NULL, proof INTEGER, UNIQUE (subject, author))""",
        "CREATE INDEX votes_by_seen ON votes (seen)",
        "CREATE INDEX votes_by_proof ON votes (proof) WHERE proof IS NOT NULL",
        """CREATE TRIGGER drop_unused_proof AFTER DELETE ON votes WHEN old.proof IS NOT NULL BEGIN
            DELETE FROM proofs WHERE id = old.proof
                AND NOT EXISTS (SELECT 1 FROM votes WHERE proof = old.proof);
        END""",
        "CREATE TABLE events (id INTEGER PRIMARY KEY, subject TEXT NOT NULL, body BLOB NOT NULL)",
        """CREATE TABLE entries (
            id INTEGER PRIMARY KEY, name TEXT NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL,
            UNIQUE (name, key))""",
        """CREATE TABLE counters (
            observations INTEGER NOT NULL, subjects INTEGER NOT NULL, tickets INTEGER NOT NULL,
            last_observation INTEGER NOT NULL, last_event INTEGER NOT NULL)""",
        "INSERT INTO counters VALUES (0, 0, 0, 0, 0)",
    ),
    (
        """CREATE TABLE verdicts (
            id INTEGER PRIMARY KEY, subject TEXT NOT NULL UNIQUE, verdict TEXT NOT NULL, body BLOB NOT NULL,
            enforced INTEGER NOT NULL DEFAULT 0, bare INTEGER NOT NULL DEFAULT 0, review REAL, grp TEXT)""",
        "CREATE INDEX verdicts_enforced ON verdicts (subject) WHERE enforced",
        "CREATE INDEX verdicts_bare ON verdicts (id) WHERE bare",
        "CREATE INDEX verdicts_by_review ON verdicts (review, subject) WHERE review IS NOT NULL",
        "CREATE INDEX verdicts_by_group ON verdicts (grp, subject) WHERE grp IS NOT NULL",
        # A body of format 1 opens with the field `verdict`, whose value starts at the eleventh byte.
        """INSERT INTO verdicts (subject, verdict, body)
            SELECT key, CASE CAST(substr(body, 11, 1) AS TEXT)
                WHEN 't' THEN 'trust' WHEN 'd' THEN 'distrust' ELSE 'unknown' END, body
            FROM entries WHERE name = 'verdicts' ORDER BY id""",
        "DELETE FROM entries WHERE name = 'verdicts'",
        # The first release kept later releases' tickets about ranges under their name on the wire.
        """UPDATE OR IGNORE votes SET subject = 'ip:' || substr(subject, 14)
            WHERE subject GLOB 'trustd.range:*/*'""",
    ),
    (
        "ALTER TABLE experiences ADD COLUMN ends REAL NOT NULL DEFAULT 9e999",
        "UPDATE experiences SET ends = end_of('experiences', body) WHERE subject GLOB 'ip:*' OR NOT known",
        "CREATE INDEX experiences_by_end ON experiences (ends)",
        "ALTER TABLE votes ADD COLUMN ends REAL NOT NULL DEFAULT 9e999",
        "UPDATE votes SET ends = end_of('votes', ticket) WHERE end_of('votes', ticket) < ends",
        "CREATE INDEX votes_by_end ON votes (ends)",
        """CREATE TABLE log (
            number INTEGER PRIMARY KEY, subject TEXT NOT NULL, author TEXT NOT NULL,
            withdraws INTEGER NOT NULL, sequence INTEGER NOT NULL, reach INTEGER NOT NULL,
            key INTEGER NOT NULL, ends REAL NOT NULL, added REAL NOT NULL, body BLOB NOT NULL,
            seal BLOB NOT NULL, UNIQUE (subject, author, withdraws))""",
        "CREATE INDEX log_by_key ON log (author, key)",
        "ALTER TABLE counters ADD COLUMN last_entry INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE counters ADD COLUMN last_vote INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE counters ADD COLUMN commits INTEGER NOT NULL DEFAULT 0",
        "UPDATE counters SET last_vote = (SELECT coalesce(max(id), 0) FROM votes)",
        "CREATE TABLE subject_filter (revision INTEGER NOT NULL, vote INTEGER NOT NULL, bits BLOB NOT NULL)",
        "CREATE TABLE verdict_counts (verdict TEXT PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID",
        "INSERT INTO verdict_counts SELECT verdict, count(*) FROM verdicts GROUP BY verdict",
        # These counted revisions, where cursors now count entries of the log.
        "DELETE FROM entries WHERE name = 'runs' OR name = 'state' AND key IN ('run', 'published-revision')",
    ),
)

_WRITER_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "fullfsync = ON",
    "secure_delete = ON",
    f"wal_autocheckpoint = {MAX_IDLE_WAL_BYTES // _PAGE_BYTES}",
    f"journal_size_limit = {MAX_IDLE_WAL_BYTES}",
)
# SQLite says FULL only for ENOSPC; a quota or a file size limit is a failed write.
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_PRIMARY_CODE = 0xFF


def open_for_writing(path: Path, migrations: Sequence[Migration] = MIGRATIONS) -> sqlite3.Connection:
    """Create or check the database, and bring it to the newest version."""
    with explaining(path):
        if not os.path.lexists(path):
            _create(path, migrations)
        check(path, migrations, depth="quick" if path.stat().st_size <= MAX_CHECKED_BYTES else "header")
        database = connect(path, "mode=rw")
        try:
            for pragma in _WRITER_PRAGMAS:
                database.execute(f"PRAGMA {pragma}")
            _migrate(database, migrations)
        except BaseException:
            database.close()
            raise
        return database


def check(
    path: Path,
    migrations: Sequence[Migration] = MIGRATIONS,
    *,
    depth: Literal["header", "quick", "integrity"] = "quick",
) -> None:
    """Raise StoreError unless this version can use the database, which nobody may be writing to.

    `quick` reads every page, and `integrity` also compares each index with its table. A database that is
    about to be migrated is always read whole.
    """
    with (
        explaining(path),
        closing(connect(path, "mode=ro" if has_log(path) else "immutable=1")) as database,
    ):
        if _pragma(database, "application_id") != APPLICATION_ID:
            raise StoreError(f"{path} is not a trustd database: move it away, or use another --home")
        version = _pragma(database, "user_version")
        if version > len(migrations):
            raise StoreError(
                f"{path} has format {version}, from a newer trustd; this one reads up to "
                f"{len(migrations)}: upgrade trustd"
            )
        if depth == "header" and version == len(migrations):
            return
        pragma = "integrity_check" if depth == "integrity" else "quick_check"
        (finding,) = database.execute(f"PRAGMA {pragma}(1)").fetchone()
        if finding != "ok":
            raise damaged(path, finding.splitlines()[-1])


def connect(path: Path, access: Literal["mode=ro", "mode=rw", "immutable=1"]) -> sqlite3.Connection:
    # SQLite would take an empty file for a new database, and delete its log.
    if access != "mode=rw" and path.stat().st_size == 0:
        raise damaged(path, "the file is empty")
    uri = f"{path.absolute().as_uri()}?{access}"
    database = sqlite3.connect(uri, timeout=MAX_BUSY_WAIT, isolation_level=None, uri=True)
    try:
        database.execute("PRAGMA temp_store = MEMORY")
        database.execute(f"PRAGMA cache_size = -{_PAGE_CACHE_KIB}")
    except BaseException:
        database.close()
        raise
    return database


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN")
    with database:
        yield


@contextmanager
def explaining(path: Path, writing_to: Path | None = None) -> Iterator[None]:
    """Turn whatever can go wrong with a database into a StoreError that says what to do."""
    try:
        with trying_to(f"use {path}"):
            yield
    except (msgspec.DecodeError, MalformedError, UnicodeDecodeError) as error:
        raise damaged(path, f"a row cannot be read: {error}") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0)
        if code in _NO_ROOM:
            raise DiskFullError(
                f"cannot write to {writing_to or path}: the disk is full or refuses writes ({error})"
            ) from None
        if code & _PRIMARY_CODE in _DAMAGE:
            raise damaged(path, str(error)) from None
        raise StoreError(f"cannot use {path}: {error}") from None


def damaged(path: Path, finding: str) -> DamagedError:
    return DamagedError(
        f"the database {path} is damaged ({finding}): restore a backup, or move it away to start empty"
    )


def has_log(path: Path) -> bool:
    """Whether a write-ahead log may hold commits that the file itself lacks."""
    log = Path(os.path.realpath(path) + "-wal")
    return log.exists() and log.stat().st_size > 0


def _create(path: Path, migrations: Sequence[Migration]) -> None:
    if has_log(path):
        raise DamagedError(
            f"{path} is missing beside its log {path.name}-wal: put it back, or move the log away"
        )
    with drafting(path, replace=False) as draft, closing(connect(draft, "mode=rw")) as database:
        for pragma in ("journal_mode = MEMORY", "synchronous = OFF", f"application_id = {APPLICATION_ID}"):
            database.execute(f"PRAGMA {pragma}")
        _migrate(database, migrations)
        database.execute("PRAGMA journal_mode = WAL")


def _migrate(database: sqlite3.Connection, migrations: Sequence[Migration]) -> None:
    due = migrations[_pragma(database, "user_version") :]
    if due:
        database.create_function("end_of", 2, end_of_stored, deterministic=True)
        with transaction(database):
            for migration in due:
                for statement in migration:
                    database.execute(statement)
            database.execute(f"PRAGMA user_version = {len(migrations)}")


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])
