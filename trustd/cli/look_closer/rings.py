"""`trustd rings` lists the collusion rings that the node has found."""

from typing import get_args

import click

from trustd.cli.connect import when, with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_json, printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.trust.evidence import RingMethod


@click.command()
@click.option("--scan", is_flag=True, help="Look now, instead of showing the last background scan.")
@click.option(
    "--method", type=click.Choice(get_args(RingMethod)), help="Only show what this method finds now."
)
@json_option
@with_client
def rings(client: Client, scan: bool, method: RingMethod | None, as_json: bool) -> None:
    """Show the collusion rings among the tickets that this node holds, with the evidence."""
    found = client.call(endpoints.RINGS, requests.AboutRings(method))
    if method is None and (scan or found.scanned is None):
        found = client.call(endpoints.SCAN_RINGS)
    if as_json:
        print_json(found)
        return
    click.echo(f"rings found at {when(found.scanned)}: {len(found.rings)}")
    shown = Names(client).shown
    for number, ring in enumerate(found.rings, 1):
        click.secho(f"\nring {number}: {len(ring.members)} nodes", bold=True)
        lists = {"members": ring.members, "praises": ring.praised, "slanders": ring.slandered}
        for line in (
            *ring.reasons,
            *(f"{name}: {', '.join(names)}" for name, names in lists.items() if names),
        ):
            click.echo(f"  {printable(shown(line))}")
