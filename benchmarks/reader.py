"""How the ratings reader grows: CPU time and peak memory at ten times a file, as ratios to the file."""

import csv
import json
import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path
from random import Random

import click

from trustd.cli.ratings_options import ratings_option
from trustd.ratings import Rating, read_ratings

GROWTH = 10
REPEATS = 3
GENERATED_ROWS = 20_000


def measure(ratings: Sequence[Rating] | None = None) -> dict[str, float]:
    """Linear growth gives ratios near 10. Each copy of the ratings has names of its own."""
    ratings = ratings or _generate()
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        _write(ratings, 1, small)
        _write(ratings, GROWTH, large)
        runs = [(_cpu_seconds(small), _cpu_seconds(large)) for _ in range(REPEATS)]
        small_seconds, large_seconds = map(min, zip(*runs, strict=True))
        small_mib, large_mib = _peak_mib(small), _peak_mib(large)
    return {
        "rows": len(ratings),
        "cpu_seconds": small_seconds,
        "cpu_seconds_at_10x": large_seconds,
        "time_ratio": large_seconds / small_seconds,
        "peak_mib": small_mib,
        "peak_mib_at_10x": large_mib,
        "memory_ratio": large_mib / small_mib,
    }


def _generate() -> list[Rating]:
    rng = Random(1)
    names = [str(number) for number in range(GENERATED_ROWS // 6)]
    return [
        Rating(rng.choice(names), rng.choice(names), rng.randint(0, 20) / 20, 1.7e9 + row)
        for row in range(GENERATED_ROWS)
    ]


def _write(ratings: Sequence[Rating], copies: int, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            (f"{copy}{each.rater}", f"{copy}{each.subject}", each.value, each.time)
            for copy in range(copies)
            for each in ratings
        )


def _cpu_seconds(path: Path) -> float:
    start = time.process_time()
    read_ratings(path)
    return time.process_time() - start


def _peak_mib(path: Path) -> float:
    tracemalloc.start()
    try:
        read_ratings(path)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


@click.command(help=__doc__)
@ratings_option
def main(ratings: list[Rating] | None) -> None:
    click.echo(json.dumps({name: round(figure, 2) for name, figure in measure(ratings).items()}, indent=2))


if __name__ == "__main__":
    main()
