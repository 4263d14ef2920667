"""The usual names of the columns."""

import re
from collections.abc import Iterable

# A role's own name wins over the others, so an export may carry extra columns such as "source".
COLUMN_NAMES = {
    "rater": ("rater", "source", "from", "src", "truster", "trustor", "reviewer", "fromnode"),
    "subject": ("subject", "target", "to", "dst", "trustee", "ratee", "tonode"),
    "value": ("value", "rating", "weight", "score", "sign", "stars"),
    "time": ("time", "timestamp", "date", "datetime", "ts", "createdat", "when"),
    "item": ("item",),
}
_PUNCTUATION = re.compile(r"\(.*|\[.*|[\W_]")


def column_key(name: str) -> str:
    """One spelling for "Rater ID", "rater_id" and "RATER"; a unit in brackets is no part of it."""
    return _PUNCTUATION.sub("", name.casefold()).removesuffix("id")


def is_usual_header(fields: Iterable[str]) -> bool:
    keys = set(map(column_key, fields))
    return all(keys.intersection(COLUMN_NAMES[role]) for role in ("rater", "subject", "value"))
