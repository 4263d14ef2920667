"""`trustd forget` takes back this node's reports of a subject."""

import click

from trustd.cli.connect import with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, note, print_json, printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client


@click.command()
@click.argument("subject")
@click.option("--topic", metavar="NAME", help="Only the observations on this topic.")
@json_option
@with_client
def forget(client: Client, subject: str, topic: str | None, as_json: bool) -> None:
    """Delete this node's observations of SUBJECT, and withdraw its ticket from the network."""
    forgotten = client.call(endpoints.FORGET, requests.Forget(Names(client).subject(subject), topic))
    if as_json:
        print_json(forgotten)
        return
    click.echo(f"observations of {printable(subject)} forgotten: {forgotten.removed}")
    if not forgotten.removed:
        note("`trustd ask` shows who reported it, and on what topic. `trustd allow` overrules others.")
