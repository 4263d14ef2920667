"""Changes `trustd.toml`, and keeps the operator's comments, layout, encoding and file mode."""

import codecs
import os
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

import tomlkit

from trustd.store.errors import trying_to
from trustd.store.files import drafting

_MARKS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class SettingsFile:
    """A file that `load_settings` has accepted, or none yet."""

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))  # A link stays a link.
        data = b""
        with trying_to(f"read {path}"), suppress(FileNotFoundError):
            data = self._path.read_bytes()
        self._mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
        self._encoding = _MARKS.get(self._mark, "utf-8")
        self._text = data.removeprefix(self._mark).decode(self._encoding)

    def sets(self, name: str) -> bool:
        return name in tomllib.loads(self._text)

    def enter(self, network: str, bootstrap: str) -> None:
        """Name the network unless the file does, and add the address unless it is there."""
        text = self._text.replace("\r\n", "\n")
        document = tomlkit.parse(text if text.endswith("\n") or not text else text + "\n")
        document.setdefault("network", network)
        if bootstrap not in (addresses := document.setdefault("bootstrap", tomlkit.array())):
            addresses.append(bootstrap)
        text = document.as_string().replace("\n", "\r\n" if "\r\n" in self._text else "\n")
        if tomllib.loads(text) != tomllib.loads(self._text):
            self._write(text)

    def _write(self, text: str) -> None:
        with trying_to(f"write {self._path}"), drafting(self._path, replace=True) as draft:
            draft.write_bytes(self._mark + text.encode(self._encoding))
            if self._path.exists():
                shutil.copymode(self._path, draft)
            if os.geteuid() == 0:  # The daemon's user must still be able to read it.
                owner = (self._path if self._path.exists() else self._path.parent).stat()
                os.chown(draft, owner.st_uid, owner.st_gid)
        self._text = text
