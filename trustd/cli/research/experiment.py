"""`trustd experiment` runs a seeded scenario, prints its tables and saves its results."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click
import msgspec

from trustd.cli.output import format_cell, json_option, print_json, print_table, printable, progress
from trustd.cli.ratings_options import scale_option
from trustd.ratings import RatingsError
from trustd.testnet.experiments.averaging import average
from trustd.testnet.experiments.checkpoint import Checkpoint
from trustd.testnet.experiments.fingerprints import sweep_fingerprint
from trustd.testnet.experiments.plots import can_plot, write_plots
from trustd.testnet.experiments.report import ExperimentError, Job, OnDone, Options, Report, Table
from trustd.testnet.experiments.runner import experiment_names, load_experiment, run_jobs, usable_cores
from trustd.testnet.experiments.scheduler import connected
from trustd.testnet.experiments.sweeping import RunJobs, rereadable, run_seeds, seeds_from
from trustd.testnet.graphs import GraphError

MAX_SEEDS = 1000
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_MARKDOWN_MARKUP = re.compile(r"[\\|*`\[]|<(?=\S)")


@click.command("experiment")
@click.argument("name", required=False)
@json_option
@click.option("--quick", is_flag=True, help="Run at a small size.")
@click.option("--seed", default=Options().seed, show_default=True, help="One seed gives one result.")
@click.option(
    "--seeds",
    type=click.IntRange(1, MAX_SEEDS),
    default=1,
    show_default=True,
    help="Run this many seeds, and give each figure's mean and standard deviation.",
)
@click.option("--nodes", type=click.IntRange(min=2), help="The size of the network.")
@click.option("--rounds", type=click.IntRange(min=1), help="The length of the run.")
@click.option("--graph", type=_FILE, help="An edge list of friendships, instead of a generated graph.")
@click.option("--ratings", type=_FILE, help="A ratings file, for the experiments that take one.")
@scale_option
@click.option(
    "--bans",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of ban histories for `bans`: one CSV of address,time an operator.",
)
@click.option("--jobs", type=click.IntRange(min=1), help="Processes to use.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    help="Where the JSON, Markdown and plots go.",
)
def experiment(
    name: str | None,
    as_json: bool,
    seeds: int,
    jobs: int | None,
    scheduler: str | None,
    out: Path,
    **chosen: Any,
) -> None:
    """Run a seeded experiment. Without NAME, list them. An interrupted one resumes when run again."""
    if name is None:
        _print_catalog(as_json)
        return
    if name not in experiment_names():
        listed = "".join(f"\n  {each}: {summary}" for each, summary in _summaries().items())
        raise click.UsageError(f"There is no experiment {name!r}. Choose from:{listed}")
    options = Options(**chosen)
    if options.scale and not options.ratings:
        raise click.UsageError("--scale needs --ratings FILE")
    if jobs and scheduler is not None:
        raise click.UsageError("--jobs counts local processes; with --scheduler, start more workers instead")
    with _writing_to(out):
        out.mkdir(parents=True, exist_ok=True)
    try:
        with rereadable(options) as inputs:
            checkpoint = Checkpoint(out / f"{name}-{sweep_fingerprint(inputs)}.unfinished")
            reports = _run(name, inputs, seeds, _workers(jobs, scheduler), checkpoint)
    except (ExperimentError, GraphError, RatingsError) as error:
        raise click.ClickException(printable(str(error))) from error
    report = average(reports)
    record = {"experiment": name, "options": _without_folders(options), "report": report}
    if seeds > 1:
        record["seeds"] = reports
    # Neither a closed pipe nor a full disk may cost both copies of a long run.
    try:
        _print_report(record, report, as_json)
    finally:
        with _writing_to(out):
            _save(name, record, report, out)
        checkpoint.remove()


def _summaries() -> dict[str, str]:
    return {name: load_experiment(name).summary for name in experiment_names()}


def _print_catalog(as_json: bool) -> None:
    if as_json:
        print_json([{"name": name, "summary": summary} for name, summary in _summaries().items()])
    else:
        print_table(["experiment", "summary"], _summaries().items())


def _run(
    name: str, options: Options, seeds: int, workers: AbstractContextManager[RunJobs], checkpoint: Checkpoint
) -> dict[int, Report]:
    def with_progress(jobs: Sequence[Job], on_done: OnDone) -> None:
        def note(place: int, result: object) -> None:
            with _writing_to(checkpoint.folder.parent):
                on_done(place, result)
            advance()

        with progress(name, len(jobs)) as advance:
            run(jobs, note)

    if checkpoint.folder.exists():
        _tell(f"Resuming from {checkpoint.folder}")
    try:
        with workers as run:
            chosen = seeds_from(options.seed, seeds)
            return run_seeds(load_experiment(name), options, chosen, with_progress, checkpoint)
    except BaseException:
        if checkpoint.folder.exists():
            _tell(f"The finished jobs are kept in {checkpoint.folder}. The same command resumes.")
        raise


def _workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager[RunJobs]:
    if scheduler is not None:
        return connected(scheduler, _tell)
    return nullcontext(lambda work, on_done: run_jobs(work, jobs or usable_cores(), on_done))


def _tell(text: str) -> None:
    click.echo(printable(text), err=True)


def _without_folders(options: Options) -> dict[str, object]:
    fields = msgspec.structs.asdict(options)
    return {key: printable(value.name) if isinstance(value, Path) else value for key, value in fields.items()}


def _print_report(record: object, report: Report, as_json: bool) -> None:
    if as_json:
        print_json(record)
        return
    for table in report.tables:
        print_table(table.columns, table.rows, table.title)
        click.echo("".join(f"{printable(line)}\n" for line in table.note.splitlines()))


@contextmanager
def _writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot write to {out}: {error.strerror}; choose another folder with --out"
        raise click.ClickException(printable(message)) from error


def _save(name: str, record: object, report: Report, out: Path) -> None:
    paths = [out / f"{name}.json", out / f"{name}.md"]
    paths[0].write_bytes(msgspec.json.format(msgspec.json.encode(record), indent=2) + b"\n")
    paths[1].write_text("\n".join(map(_markdown, report.tables)), encoding="utf-8")
    if can_plot():
        paths += write_plots(report.plots, out, name)
    elif report.plots:
        click.echo("No plots without matplotlib: pip install 'trustd[plot]'", err=True)
    _tell(f"Wrote {', '.join(path.name for path in paths)} in {out}")


def _markdown(table: Table) -> str:
    def escaped(cell: object) -> str:
        return _MARKDOWN_MARKUP.sub(r"\\\g<0>", format_cell(cell))

    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(escaped, cells))} |\n"

    worded = [any(isinstance(row[at], str) for row in table.rows) for at in range(len(table.columns))]
    rule = ["---" if words else "---:" for words in worded]
    body = "".join(map(line, [table.columns, rule, *table.rows]))
    return f"### {escaped(table.title)}\n\n{body}" + (f"\n{table.note}\n" if table.note else "")
