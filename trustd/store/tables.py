"""The mappings of `Tables` on disk. They share one SQL table, so a new field needs no code here."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, MutableMapping, ValuesView
from typing import Any, get_args

from msgspec import Struct, structs

from trustd.store.codec import Codec
from trustd.store.interface import Edit, Tables

MAX_SPARE_CHANGES = 1024

CODECS: dict[str, Codec[Any]] = {
    field.name: Codec(get_args(field.type)[1]) for field in structs.fields(Tables)
}


class TableChanges(Struct, frozen=True):
    """To be applied in the order of its fields."""

    name: str
    emptied: bool
    removed: list[str]
    written: list[tuple[str, Any]]


def changes_for(edit: Edit) -> TableChanges:
    if edit.value is None:
        return TableChanges(edit.table, False, [edit.key], [])
    return TableChanges(edit.table, False, [], [(edit.key, edit.value)])


class Table(MutableMapping[str, Any]):
    """A dict that knows what the disk lacks. Its order survives a restart."""

    def __init__(self, name: str, entries: Iterable[tuple[str, Any]], on_change: Callable[[], None]) -> None:
        self.name = name
        self._encode = CODECS[name].encode
        self._entries = dict(entries)
        self._on_change = on_change
        self._was_removed: dict[str, bool] = {}  # Of each changed key.
        self._rewrite = False

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self.check(key, value)
        if key in self._entries:
            self._was_removed.setdefault(key, False)
        else:
            self._was_removed[key] = self._was_removed.pop(key, False)
        self._entries[key] = value
        self._on_change()

    def __delitem__(self, key: str) -> None:
        del self._entries[key]
        self._was_removed[key] = True
        if len(self._was_removed) > len(self._entries) + MAX_SPARE_CHANGES:
            self.rewrite_later()
        self._on_change()

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    # The inherited forms of these four are several times slower, and questions use them.
    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def get(self, key: str, default: Any = None) -> Any:
        return self._entries.get(key, default)

    def items(self) -> ItemsView[str, Any]:
        return self._entries.items()

    def values(self) -> ValuesView[Any]:
        return self._entries.values()

    def popitem(self) -> tuple[str, Any]:
        """The newest entry, as from a dict."""
        if not self._entries:
            raise KeyError("the table is empty")
        key = next(reversed(self._entries))
        return key, self.pop(key)

    def check(self, key: str, value: Any) -> None:
        """What cannot be stored must fail for its caller, and not later for the whole batch."""
        key.encode()
        self._encode(value)

    def take_changes(self) -> TableChanges | None:
        changed, self._was_removed = self._was_removed, {}
        if self._rewrite:
            self._rewrite = False
            return TableChanges(self.name, True, [], list(self._entries.items()))
        if not changed:
            return None
        removed = [key for key, was_removed in changed.items() if was_removed]
        written = [(key, self._entries[key]) for key in changed if key in self._entries]
        return TableChanges(self.name, False, removed, written)

    def write_again(self, key: str) -> None:
        """Have the next write bring the disk into line with this entry, or with its absence."""
        self._was_removed.setdefault(key, key not in self._entries)
        self._on_change()

    def rewrite_later(self) -> None:
        """Stop keeping track: the next write replaces the whole table."""
        self._rewrite = True
        self._was_removed = {}
