"""The arguments of every command that reads a ratings file."""

import functools
from collections.abc import Callable
from typing import Any, overload

import click

from trustd.cli.output import printable
from trustd.ratings import RatingsError, ReadOptions, read_ratings
from trustd.ratings.values import check_scale

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class Scale(click.ParamType[tuple[float, float]]):
    name = "scale"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "LOW:HIGH"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        try:
            low, high = map(float, value.split(":")) if isinstance(value, str) else value
            check_scale(low, high)
        except (ValueError, RatingsError):
            self.fail(f"{value!r} is not LOW:HIGH with LOW below HIGH, as in --scale=-10:10", param, ctx)
        return low, high


SCALE = Scale()
_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)
_COLUMNS = ("rater", "subject", "value", "time", "item")
_FLAG_NAMES = ("scale", *(f"{role}_column" for role in _COLUMNS), "date_order", "time_unit", "encoding")
scale_option = click.option(
    "--scale", type=SCALE, help="The worst and best possible rating, unless they are 0 and 1."
)
_FLAGS: list[Decorator] = [
    scale_option,
    *(
        click.option(f"--{role}-column", metavar="NAME|N", help=f"The column of the {role}, if not found.")
        for role in _COLUMNS
    ),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2024 has day or month first."
    ),
    click.option(
        "--time-unit", type=click.Choice(["s", "ms", "spreadsheet"]), help="What a numeric time counts."
    ),
    click.option("--encoding", metavar="NAME", help="The file's encoding, if not Unicode or Windows-1252."),
]


@overload
def ratings_argument(command: Command, /) -> Command: ...
@overload
def ratings_argument(*, rater_optional: bool, extra_columns: tuple[str, ...] = ()) -> Decorator: ...
def ratings_argument(
    command: Command | None = None, /, *, rater_optional: bool = False, extra_columns: tuple[str, ...] = ()
) -> Command:
    """Add FILE and the reader's flags, and pass `ratings`.

    As `@ratings_argument(rater_optional=True)`, it accepts a file with no rater column.
    """
    source = click.argument("ratings", metavar="FILE", type=_FILE)
    decorate = functools.partial(
        _with_ratings, source=source, rater_optional=rater_optional, extra_columns=extra_columns
    )
    return decorate if command is None else decorate(command)


def ratings_option(command: Command) -> Command:
    """Add `--ratings FILE` and the reader's flags, and pass `ratings`, which is None without a file."""
    source = click.option("--ratings", type=_FILE, help="A ratings file; - is standard input.")
    return _with_ratings(command, source, rater_optional=False)


def _with_ratings(command: Command, source: Decorator, **fixed: Any) -> Command:
    @functools.wraps(command)
    def read_then_run(*args: Any, ratings: str | None, **params: Any) -> Any:
        flags = {name: value for name in _FLAG_NAMES if (value := params.pop(name)) is not None}
        if ratings is None:
            if flags:
                raise click.UsageError(f"--{next(iter(flags)).replace('_', '-')} needs --ratings FILE")
            return command(*args, ratings=None, **params)
        try:
            rows = read_ratings(ratings, ReadOptions(**fixed, **flags))
        except RatingsError as error:
            raise click.ClickException(printable(str(error))) from error
        return command(*args, ratings=rows, **params)

    decorated: Command = read_then_run
    for decorator in reversed([source, *_FLAGS]):
        decorated = decorator(decorated)
    return decorated
