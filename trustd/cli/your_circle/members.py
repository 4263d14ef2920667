"""`trustd members` lists the members of a closed network."""

import click

from trustd.cli.connect import who, with_client
from trustd.cli.output import json_option, print_json, print_table
from trustd.client import endpoints
from trustd.client.blocking import Client


@click.command()
@json_option
@with_client
def members(client: Client, as_json: bool) -> None:
    """List the members of this closed network, and who invited each."""
    found = client.call(endpoints.MEMBERS)
    names = {each.node: each.name for each in found.members} | {client.status().id: "this node"}
    if as_json:
        print_json(found)
    elif not found.members:
        click.echo("this network is open; `trustd run --closed` founds a closed one")
    else:
        rows = [
            [
                each.node,
                names[each.node],
                who(by, names.get(by, "")) if (by := each.invited_by) else "(founder)",
            ]
            for each in found.members
        ]
        print_table(["node", "name", "invited by"], rows)
