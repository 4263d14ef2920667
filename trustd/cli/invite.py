"""`trustd invite` and `trustd join`."""

import os
import shlex

import click

from trustd.cli.connect import who, with_client
from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_json, print_result, printable
from trustd.client import endpoints
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.daemon import invitation, joining
from trustd.protocol.errors import InvalidInputError
from trustd.store.errors import StoreError
from trustd.store.home import Home

_WHAT_NEXT = {
    "linked": "The two nodes are linked.",
    "unreachable": "The daemon dials that address again whenever it starts.",
    "needs-start": "Start the node with `trustd run --home {home}`.",
    "needs-restart": "Restart the daemon to enter that network.",
}


@click.command()
@click.option(
    "--address", metavar="HOST:PORT", help="Where your friend reaches this node, if you know better."
)
@json_option
@with_client
def invite(client: Client, address: str | None, as_json: bool) -> None:
    """Print the string with which a friend joins this network and adds this node to their TNL."""
    status = client.call(endpoints.STATUS)
    try:
        made = invitation.invite(status, address)
    except InvalidInputError as error:
        raise click.BadParameter(printable(str(error)), param_hint="--address") from None
    warnings = list(invitation.doubts(made, status))
    if as_json:
        print_json({"invitation": str(made), "warnings": warnings})
        return
    for warning in warnings:
        click.echo(f"Warning: {warning}.", err=True)
    click.echo(made)


@click.command()
@click.argument("text", metavar="INVITATION")
@click.option("--name", default="", help="What to call the inviter. The name stays on this node.")
@json_option
@home_option
def join(home: Home, text: str, name: str, as_json: bool) -> None:
    """Join a friend's network for good, and add them to the TNL. The daemon need not be running."""
    try:
        joined = joining.join(home, invitation.parse_invitation(text), name, os.environ)
    except (InvalidInputError, StoreError, TrustdError) as error:
        raise click.ClickException(printable(str(error))) from None
    saved = (
        f"Saved the network {joined.network} and its address, and put {who(joined.node, name)} in the TNL."
    )
    what_next = _WHAT_NEXT[joined.state].format(home=printable(shlex.quote(str(home.path))))
    print_result(joined, as_json, f"{saved} {what_next}")
    if joined.error is not None:
        raise click.ClickException(printable(joined.error))
