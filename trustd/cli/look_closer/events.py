"""`trustd events` prints the node's events, and can follow them as they happen."""

import json

import click
import msgspec

from trustd.cli.connect import when, with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_json, printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.store.rows import Event


@click.command()
@click.option("--subject", help="Only those about this subject, such as an address or a friend's name.")
@click.option(
    "--limit", type=click.IntRange(1, requests.MAX_PAGE), default=50, help="How many of the latest."
)
@click.option("--follow", is_flag=True, help="Go on printing events as they happen; with --json, one a line.")
@json_option
@with_client
def events(client: Client, subject: str | None, limit: int, follow: bool, as_json: bool) -> None:
    """Show who was challenged or punished, when and on what evidence, and which verdicts changed."""
    if follow and subject:
        raise click.UsageError("--follow shows all events; leave out --subject")
    names = Names(client)
    found = client.call(endpoints.EVENTS, requests.EventPage(None, limit, subject and names.subject(subject)))
    if as_json and not follow:
        print_json(found)
        return
    if not found.events and not follow:
        click.echo("no events")
    for event in found.events:
        _print_event(event, as_json, names)
    if follow:
        for event in client.events("all", found.events[-1].id if found.events else 0):
            names = Names(client) if event.kind == "tnl-added" else names
            _print_event(event, as_json, names)


def _print_event(event: Event, as_json: bool, names: Names) -> None:
    if as_json:
        click.echo(json.dumps(msgspec.to_builtins(event)))
        return
    facts = (
        f"{name}={value:.{2 * bool(value % 1)}f}" if isinstance(value, float) else f"{name}={value}"
        for name, value in event.evidence.items()
        if value != ""
    )
    evidence = f"  [{' '.join(facts)}]" if event.evidence and event.kind != "verdict" else ""
    line = f"{when(event.time)}  {event.kind:16} {event.subject}  {event.detail}{evidence}"
    click.echo(printable(names.shown(line)))
