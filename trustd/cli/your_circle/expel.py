"""`trustd expel` puts a member out of a closed network."""

import click

from trustd.cli.connect import with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_result
from trustd.client import endpoints, requests
from trustd.client.blocking import Client


@click.command()
@click.argument("member")
@json_option
@with_client
def expel(client: Client, member: str, as_json: bool) -> None:
    """Put MEMBER, a name or an ID, out of this closed network, with those whom it let in."""
    names = Names(client)
    out = client.call(endpoints.EXPEL, requests.AboutNode(names.node(member)))
    print_result(
        out,
        as_json,
        f"expelled {names.shown(', '.join(out.nodes))}" if out.nodes else "another member has invited it too",
    )
