"""`trustd key` replaces this node's key, or accepts a friend's new one."""

import re

import click

from trustd.cli.connect import with_client
from trustd.cli.home_option import home_option
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_result, printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.client.sentences import SHORT_ID
from trustd.store.home import Home

_AFTERWARDS = "Make a new backup, and make any open invitations anew."


@click.group()
def key() -> None:
    """Replace this node's key, or decide which key is a friend's."""


@key.command()
@json_option
@home_option
def rotate(home: Home, as_json: bool) -> None:
    """Take a new key. Friends follow by themselves. The daemon need not be running."""
    _replace(home, False, as_json, "Friends follow as soon as they hear from it.")


@key.command()
@json_option
@home_option
def revoke(home: Home, as_json: bool) -> None:
    """Take a new key because the old one was stolen. Friends drop the old one at once."""
    advice = "Tell your friends by some other way to run `trustd key accept` with that ID."
    _replace(home, True, as_json, advice)


@key.command()
@click.argument("node", metavar="ID")
@json_option
@with_client
def accept(client: Client, node: str, as_json: bool) -> None:
    """Take ID as the key of a friend whose key is in dispute. Have the ID from that friend in person."""
    # A name would vouch for nothing here, and a thief can make a key whose ID starts with a few given digits.
    if not re.fullmatch(rf"\s*(node:)?[0-9a-f]{{{SHORT_ID},}}\s*", node, re.IGNORECASE):
        raise click.ClickException(f"give the new ID, or at least its first {SHORT_ID} digits")
    done = client.call(endpoints.KEY_ACCEPT, requests.OneNode(Names(client).node(node)))
    print_result(done, as_json, f"accepted {done.id}")


def _replace(home: Home, stolen: bool, as_json: bool, advice: str) -> None:
    from trustd.daemon import at_home

    try:
        done = at_home.rotate_key(home, stolen)
    except at_home.ERRORS as error:
        raise click.ClickException(printable(str(error))) from None
    print_result(done, as_json, f"This node is now {done.id}. {advice} {_AFTERWARDS}")
