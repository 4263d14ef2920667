"""`trustd pardon` ends a friend's suspension."""

import click

from trustd.cli.connect import with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_result
from trustd.client import endpoints, requests
from trustd.client.blocking import Client


@click.command()
@click.argument("friend")
@json_option
@with_client
def pardon(client: Client, friend: str, as_json: bool) -> None:
    """Give FRIEND, a name or an ID, its voice back, and with it the bans that it caused."""
    done = client.call(endpoints.PARDON, requests.OneNode(Names(client).node(friend)))
    was = f"it was suspended on {', '.join(done.topics)}" if done.topics else "it was not suspended"
    print_result(done, as_json, f"pardoned {done.name or done.node}; {was}")
