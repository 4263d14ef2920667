"""What the doctor says."""

from typing import Literal

from msgspec import Struct

Level = Literal["ok", "hint", "problem"]


class Finding(Struct, frozen=True):
    """`check` is a fixed name for programs to match; the sentences may change."""

    check: str
    level: Level
    detail: str
    advice: str | None = None
