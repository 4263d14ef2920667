"""What an experiment is, and what it hands back."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from msgspec import Struct

Result = TypeVar("Result")
Cell = str | int | float | None


class Options(Struct, frozen=True):
    """What the user asked of `trustd experiment`."""

    seed: int = 1
    quick: bool = False
    nodes: int | None = None
    rounds: int | None = None
    graph: Path | None = None
    ratings: Path | None = None
    scale: tuple[float, float] | None = None
    bans: Path | None = None


class Table(Struct, frozen=True):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


class Line(Struct, frozen=True):
    label: str
    x: Sequence[float]
    y: Sequence[float]


class Plot(Struct, frozen=True):
    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]


class Report(Struct, frozen=True):
    tables: Sequence[Table]
    plots: Sequence[Plot] = ()


class Spread(Protocol):
    """Run picklable jobs on all cores; the results come in the order of the jobs."""

    def __call__(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]: ...


class Experiment(Struct, frozen=True):
    summary: str
    run: Callable[[Options, Spread], Report]


class ExperimentError(Exception):
    """The options do not fit the experiment; the message says which flag mends it."""
