"""Changes `trustd.toml`, and keeps the operator's comments, layout, encoding and file mode."""

import codecs
import os
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from trustd.node.settings import parse_toml, parsing
from trustd.store.errors import trying_to
from trustd.store.files import drafting

_MARKS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class SettingsFile:
    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))  # A link stays a link.
        data = b""
        with trying_to(f"read {path}"), suppress(FileNotFoundError):
            data = self._path.read_bytes()
        self._mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
        self._encoding = _MARKS.get(self._mark, "utf-8")
        with parsing(path):
            self._text = data.removeprefix(self._mark).decode(self._encoding)
            parse_toml(self._text)

    def sets(self, name: str) -> bool:
        return name in tomllib.loads(self._text)

    def enter(self, network: str, bootstrap: str) -> None:
        """Name the network unless the file does, and add the address unless it is there."""
        with self._editing() as document:
            document.setdefault("network", network)
            document.setdefault("bootstrap", [])
            if bootstrap not in document["bootstrap"]:
                document["bootstrap"].append(bootstrap)

    def set(self, name: str, value: object) -> None:
        """None takes the setting out."""
        with self._editing() as document:
            if value is None:
                document.pop(name, None)
            else:
                document[name] = value

    @contextmanager
    def _editing(self) -> Iterator[Any]:
        import tomlkit  # Most daemons never change the file.

        text = self._text.replace("\r\n", "\n")
        with parsing(self._path):  # tomlkit allows less nesting than tomllib.
            document = tomlkit.parse(text if text.endswith("\n") or not text else text + "\n")
        yield document
        text = document.as_string().replace("\n", "\r\n" if "\r\n" in self._text else "\n")
        if tomllib.loads(text) != tomllib.loads(self._text):
            self._write(text)

    def _write(self, text: str) -> None:
        with trying_to(f"write {self._path}"), drafting(self._path, replace=True) as draft:
            draft.write_bytes(self._mark + text.encode(self._encoding))
            if self._path.exists():
                shutil.copymode(self._path, draft)
            if hasattr(os, "geteuid") and os.geteuid() == 0:  # The daemon's user must still read it.
                owner = (self._path if self._path.exists() else self._path.parent).stat()
                os.chown(draft, owner.st_uid, owner.st_gid)
        self._text = text
