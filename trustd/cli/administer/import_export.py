"""`trustd import` reads ratings from a file, and `trustd export` writes observations or tickets to one."""

import csv
import io
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import click
import msgspec

from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_result, printable
from trustd.cli.ratings_options import ratings_argument
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.client.calls import DaemonUnavailableError, TrustdError
from trustd.protocol.errors import InvalidInputError
from trustd.ratings import Rating
from trustd.ratings.importing import EXTRA_COLUMNS, outcomes_of, sift
from trustd.ratings.rating import as_cell
from trustd.ratings.subjects import DEFAULT_KIND, is_kind
from trustd.store.errors import StoreError, trying_to
from trustd.store.files import drafting
from trustd.store.home import Home
from trustd.store.rows import Observation

IMPORT_TIMEOUT = 600.0
# The subject starts with its kind, so it is no formula; and it comes first, in quotes, so a spreadsheet that
# splits at semicolons cannot make one of its tail. A reason has to be escaped.
_RATING = ("subject", "value", "time", "rater")
_OBSERVATION_COLUMNS = (*_RATING, *EXTRA_COLUMNS)
_TICKET_COLUMNS = (*_RATING, "observations", "key", "body", "signature")

Row = Sequence[Any]


def _kind(_context: click.Context, _parameter: click.Parameter, text: str) -> str:
    if not is_kind(text):
        raise click.BadParameter(f"{text!r} is not a kind such as user, ip or service")
    return text


@click.command("import")
@click.option("--rater", metavar="NAME", help="Whose ratings to take, from a file with several raters.")
@click.option(
    "--kind", default=DEFAULT_KIND, show_default=True, callback=_kind, help="The kind of a bare name."
)
@click.option("--private", is_flag=True, help="Never share these with other nodes.")
@click.option("--again", is_flag=True, help="Store even the ratings that the node already holds.")
@home_option
@json_option
@ratings_argument(rater_optional=True, extra_columns=EXTRA_COLUMNS)
def import_command(
    ratings: list[Rating], rater: str | None, kind: str, private: bool, again: bool, home: Home, as_json: bool
) -> None:
    """Load your own past ratings from FILE into the running daemon: all of them, or none."""
    client = Client(home.path, timeout=IMPORT_TIMEOUT)
    try:
        outcomes = outcomes_of(ratings, rater, kind, private, time.time())
        new, exposed = (outcomes, 0) if again else sift(outcomes, _observations(client))
        _store(client, new)
    except (InvalidInputError, TrustdError) as error:
        raise click.ClickException(printable(str(error))) from None
    held, others = len(outcomes) - len(new), len(ratings) - len(outcomes)
    sentence = f"Stored {len(new)} of {len(outcomes)} ratings."
    if held:
        sentence += f" The node already held {held}; --again stores those too."
    if others:
        sentence += f" Left out {others} by other raters."
    print_result({"stored": len(new), "already_held": held, "by_others": others}, as_json, sentence)
    if exposed:
        click.echo(
            f"{exposed} were held as shared, and stay so; `trustd forget` withdraws a subject.", err=True
        )


def _store(client: Client, outcomes: list[requests.Outcome]) -> None:
    if len(outcomes) > requests.MAX_OBSERVATIONS:
        raise InvalidInputError(
            f"one import takes at most {requests.MAX_OBSERVATIONS} ratings: split the file"
        )
    try:
        client.call(endpoints.OBSERVE, outcomes)
    except DaemonUnavailableError as error:
        raise TrustdError(f"{error}; it stored all or none, so import again without --again") from None


@click.command("export")
@click.argument("file", default="-", type=click.Path(dir_okay=False, readable=False, allow_dash=True))
@click.option("--tickets", is_flag=True, help="Write other nodes' signed tickets instead.")
@click.option(
    "--format", "form", type=click.Choice(["csv", "jsonl"]), help="[default: jsonl for FILE.jsonl, else csv]"
)
@click.option("--force", is_flag=True, help="Overwrite FILE if it exists.")
@home_option
def export_command(file: str, tickets: bool, form: str | None, force: bool, home: Home) -> None:
    """Write this node's observations, the private ones too, to FILE or to standard output."""
    client, path = Client(home.path), Path(file)
    write = _write_lines if (form or path.suffix.lower().lstrip(".")) == "jsonl" else _write_csv
    columns = _TICKET_COLUMNS if tickets else _OBSERVATION_COLUMNS
    try:
        me = client.call(endpoints.STATUS).id
        rows = _ticket_rows(client) if tickets else _observation_rows(client, me)
        if file == "-":
            write(sys.stdout.buffer, columns, rows)
            sys.stdout.buffer.flush()
            return
        _check_target(path, home, force)
        with trying_to(f"write {path}"), drafting(path, replace=force) as draft, draft.open("wb") as output:
            written = write(output, columns, rows)
    except (InvalidInputError, TrustdError, StoreError) as error:
        raise click.ClickException(printable(str(error))) from None
    except BrokenPipeError:
        raise  # click ends quietly.
    except OSError as error:
        raise click.ClickException(f"cannot write to standard output: {error.strerror}") from None
    click.echo(printable(f"Wrote {written} {'tickets' if tickets else 'observations'} to {path}."))


def _check_target(path: Path, home: Home, force: bool) -> None:
    if home.owns(path):
        raise InvalidInputError(f"{path} is one of the node's own files")
    if os.path.lexists(path) and not (force and path.is_file() and not path.is_symlink()):
        cause = (
            "is not a plain file; leave FILE out, and redirect" if force else "exists; --force overwrites it"
        )
        raise InvalidInputError(f"{path} {cause}")


def _observations(client: Client) -> Iterator[Observation]:
    after: int | None = 0
    while after is not None:
        page = client.call(endpoints.OBSERVATIONS, requests.Page(after))
        yield from page.observations
        after = page.next


def _observation_rows(client: Client, me: str) -> Iterator[Row]:
    for each in _observations(client):
        yield (
            each.subject,
            each.value,
            each.time,
            f"node:{me}",
            *(getattr(each, name) for name in EXTRA_COLUMNS),
        )


def _ticket_rows(client: Client) -> Iterator[Row]:
    after: str | None = ""
    while after is not None:
        page = client.call(endpoints.TICKETS, requests.TicketPage(after))
        for each in page.tickets:
            signed = (each.key.hex(), each.body.hex(), each.signature.hex())
            yield each.subject, each.value, each.time, f"node:{each.author}", each.observations, *signed
        after = page.next


def _write_lines(output: BinaryIO, columns: Sequence[str], rows: Iterable[Row]) -> int:
    written = 0
    for row in rows:
        output.write(msgspec.json.encode(dict(zip(columns, row, strict=True))) + b"\n")
        written += 1
    return written


def _write_csv(output: BinaryIO, columns: Sequence[str], rows: Iterable[Row]) -> int:
    text, written = io.TextIOWrapper(output, "utf-8", newline=""), 0
    try:
        text.write(",".join(columns) + "\n")
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for row in rows:
            writer.writerow(
                [as_cell(cell) if name == "reason" else cell for name, cell in zip(columns, row, strict=True)]
            )
            written += 1
    finally:
        text.detach()
    return written
