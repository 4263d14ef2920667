"""A node in one file: a gzipped tar of its key, token, settings, state files and a database snapshot.

Both directions gather the files in a private scratch folder and verify them there. An archive's member
names are only ever used as paths if they are those of a home.
"""

import gzip
import os
import re
import shutil
import sqlite3
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from trustd.crypto.identity import NodeId
from trustd.store import schema
from trustd.store.errors import DiskFullError, StoreError, trying_to
from trustd.store.files import PRIVATE_FILE, drafting, sync_to_disk
from trustd.store.home import Home

MAX_TEXT_MEMBER_BYTES = 1024 * 1024
_CHUNK_BYTES = 1024 * 1024
# Signatures do not shrink, so harder work gains little.
_COMPRESSION_LEVEL = 1
# Not what a bridge last saw: beside an old copy of that, its own later bans would pass for the user's news.
_STATE_FILE = re.compile(r"[a-z0-9]{1,32}-[0-9a-f]{12}\.(bans|reported|setting)")


def back_up(home: Home, archive: Path, *, overwrite: bool = False) -> NodeId:
    """Works on a running node too, and does not hold it up."""
    home.read_identity()
    target = Path(os.path.realpath(archive))
    with trying_to(f"back up to {archive}"):
        _check_target(home, target, overwrite)
        with _scratch_in(target.parent) as copy:
            for source in filter(Path.exists, _files_of(home)):
                (_snapshot if source == home.database_file else shutil.copyfile)(
                    source, copy.path / source.name
                )
            node = _verify(copy, shown_as=f"{home.path}{os.sep}")
            with drafting(target, replace=overwrite) as draft:
                _pack(copy, draft)
    return node


def restore(archive: Path, home: Home) -> tuple[NodeId, list[Path]]:
    """Returns the node's ID, and the settings or token that the home had already, and keeps."""
    with trying_to(f"restore {archive} to {home.path}"):
        if not home.in_use():
            _check_vacant(home)
        nearest = next(folder for folder in (home.path, *home.path.parents) if folder.is_dir())
        with _scratch_in(nearest) as copy:
            try:
                _unpack(archive, copy)
                node = _verify(copy, shown_as="")
            except DiskFullError:
                raise
            except StoreError as error:
                raise StoreError(f"{archive} cannot be restored: {error}") from None
            with home.lock():
                _check_vacant(home)
                return node, _move_in(copy, home)


def _files_of(home: Home) -> list[Path]:
    """The key is last: a restore that is cut short leaves a home that refuses to start, not half a node."""
    state_files = sorted(each for each in home.path.iterdir() if _STATE_FILE.fullmatch(each.name))
    return [home.database_file, *state_files, home.settings_file, home.token_file, home.key_file]


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Home]:
    with TemporaryDirectory(prefix=".trustd-", suffix=".draft", dir=folder) as scratch:
        yield Home(Path(scratch).absolute())


def _check_target(home: Home, target: Path, overwrite: bool) -> None:
    if home.owns(target):
        raise StoreError(f"{target} is one of the node's own files: name another")
    if target.exists() and not target.is_file():
        raise StoreError(f"{target} is not an ordinary file: name another")
    if target.exists() and not overwrite:
        raise StoreError(f"{target} exists: name another file, or overwrite it with --force")


def _check_vacant(home: Home) -> None:
    if (
        os.path.lexists(home.key_file)
        or os.path.lexists(home.database_file)
        or schema.has_log(home.database_file)
    ):
        raise StoreError(f"{home.path} already holds a node: move that folder away, or use another --home")


def _snapshot(source: Path, duplicate: Path) -> None:
    duplicate.touch(PRIVATE_FILE)
    with schema.explaining(source, writing_to=duplicate.parent.parent):
        try:
            with (
                closing(schema.connect(source, "mode=ro")) as live,
                closing(schema.connect(duplicate, "mode=rw")) as copy,
            ):
                copy.execute("PRAGMA synchronous = OFF")
                live.backup(copy)
        except sqlite3.OperationalError:
            # Even to read, SQLite must make an index beside the log, unless a daemon has left one.
            if os.access(source.resolve().parent, os.W_OK):
                raise
            _copy_at_rest(source.resolve(), duplicate)


def _copy_at_rest(source: Path, duplicate: Path) -> None:
    """Copy the file and any log that a crash has left, and play the log into the copy."""
    before = _marks(source)
    shutil.copyfile(source, duplicate)
    if schema.has_log(source):
        shutil.copyfile(f"{source}-wal", f"{duplicate}-wal")
    if _marks(source) != before:  # It may be read-only to us alone.
        raise StoreError(f"{source} changed while it was being copied: try again")
    with closing(schema.connect(duplicate, "mode=rw")) as copy:
        copy.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _marks(database: Path) -> list[tuple[int, int]]:
    statuses = [path.stat() for path in (database, Path(f"{database}-wal")) if path.exists()]
    return [(status.st_size, status.st_mtime_ns) for status in statuses]


def _verify(copy: Home, shown_as: str) -> NodeId:
    """Errors name the files by `shown_as`, since the user never sees the scratch folder."""
    try:
        if copy.database_file.exists():
            schema.check(copy.database_file, depth="integrity")
        if copy.token_file.exists():
            copy.read_api_token()
        return copy.read_identity().id
    except StoreError as error:
        raise type(error)(str(error).replace(f"{copy.path}{os.sep}", shown_as)) from None


def _pack(copy: Home, archive: Path) -> None:
    with (
        archive.open("wb") as file,
        gzip.GzipFile("", "wb", _COMPRESSION_LEVEL, file) as stream,
        tarfile.open(fileobj=stream, mode="w") as tar,
    ):
        for path in filter(Path.exists, _files_of(copy)):
            member, status = tarfile.TarInfo(path.name), path.stat()
            member.size, member.mtime, member.mode = status.st_size, int(status.st_mtime), PRIVATE_FILE
            with path.open("rb") as content:
                tar.addfile(member, content)


def _unpack(archive: Path, copy: Home) -> None:
    try:
        with gzip.open(archive) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                path = _place_for(member, copy)
                content = tar.extractfile(member)
                assert content is not None, "an ordinary file has content"
                path.touch(PRIVATE_FILE)
                with path.open("wb") as file:
                    shutil.copyfileobj(content, file, _CHUNK_BYTES)
            while stream.read(_CHUNK_BYTES):  # The checksum is at the very end.
                pass
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError, RecursionError) as error:
        raise StoreError(f"it is damaged, or not a trustd backup ({error})") from None
    if not copy.key_file.exists():
        raise StoreError(f"it holds no {copy.key_file.name}")


def _place_for(member: tarfile.TarInfo, copy: Home) -> Path:
    path = copy.path / member.name
    is_ours = _STATE_FILE.fullmatch(member.name) or member.name in (each.name for each in _files_of(copy))
    if not is_ours or not member.isreg() or member.issparse():
        raise StoreError(f"it holds {member.name[:80]!r}, which is not a file of a trustd backup")
    if path.exists():
        raise StoreError(f"it holds {path.name} twice")
    if path != copy.database_file and member.size > MAX_TEXT_MEMBER_BYTES:
        raise StoreError(f"its {path.name} is longer than {MAX_TEXT_MEMBER_BYTES} bytes")
    if member.size > shutil.disk_usage(copy.path).free:
        raise DiskFullError(f"the disk has no room for the backup's {path.name} of {member.size} bytes")
    return path


def _move_in(copy: Home, home: Home) -> list[Path]:
    kept = []
    for source in _files_of(copy):
        if os.path.lexists(target := home.path / source.name):
            kept.append(target)
        elif source.exists():
            sync_to_disk(source)
            source.rename(target)
            sync_to_disk(home.path)
    return kept
