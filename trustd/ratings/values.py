"""Numbers as people write them, and ratings brought onto [0, 1]."""

import math
import re

from trustd.ratings.rating import RatingsError, quoted

_WORDS = {"good": 1.0, "bad": 0.0, "true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"([+-]?[0-9]{1,3}([,.'’ \xa0\u202f])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def parse_number(text: str) -> float | None:
    """A finite number, with a decimal point or comma and perhaps grouped digits; otherwise None."""
    text = text.replace("−", "-")
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(text):
        number = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    else:
        return None
    return number if math.isfinite(number) else None


def is_value(text: str) -> bool:
    return text.lower() in _WORDS or parse_number(text) is not None


def check_scale(low: float, high: float) -> None:
    if not (low < high and math.isfinite(high - low)):
        raise RatingsError("a scale needs finite ends with LOW below HIGH, as in --scale=-10:10")


def unit_value(text: str, scale: tuple[float, float] | None, line: int) -> float:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = parse_number(text)
    if number is None:
        raise RatingsError(
            f"line {line}: the value {quoted(text)} is not a number, good or bad; "
            "if the values are in another column, name it with --value-column"
        )
    low, high = scale or (0.0, 1.0)
    if _MAYBE_THOUSANDS.fullmatch(text) and low <= number * 1000 <= high:
        raise RatingsError(
            f"line {line}: the comma in {quoted(text)} may mark decimals or thousands; "
            "write the values without commas"
        )
    if low <= number <= high:
        return (number - low) / (high - low)
    if scale is None:
        raise RatingsError(
            f"line {line}: the value {text:.30} is outside 0 to 1; "
            "give the worst and best possible rating with --scale=LOW:HIGH, as in --scale=-10:10"
        )
    raise RatingsError(f"line {line}: the value {text:.30} is outside --scale={low:g}:{high:g}")
