"""`trustd join` takes up a friend's invitation."""

import os
import shlex

import click

from trustd.cli.connect import who
from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_result, printable
from trustd.client import requests
from trustd.store.home import Home

_WHAT_NEXT = {
    "linked": "The two nodes are linked.",
    "unreachable": "The daemon keeps trying that address.",
    "needs-start": "Start the node with `trustd run --home {home}`.",
}


@click.command()
@click.argument("text", metavar="INVITATION")
@click.option("--name", default="", help="What to call the inviter. The name stays on this node.")
@json_option
@home_option
def join(home: Home, text: str, name: str, as_json: bool) -> None:
    """Take up a friend's invitation: enter their network for good, and take their word.

    The daemon need not be running.

    \b
    Example:
      trustd join INVITATION --name office
    """
    from trustd.daemon import at_home

    try:
        joined = at_home.join(home, requests.Join(text, name), os.environ)
    except at_home.ERRORS as error:
        raise click.ClickException(printable(str(error))) from None
    friend = who(joined.node, joined.name)
    saved = f"Saved the network {joined.network} and its address, and put {friend} in the TNL."
    if joined.mutual:
        saved = f"You and {friend} now vouch for each other, in the network {joined.network}."
    what_next = _WHAT_NEXT[joined.state].format(home=printable(shlex.quote(str(home.path))))
    print_result(joined, as_json, f"{saved} {what_next}")
    if joined.error is not None:
        raise click.ClickException(printable(joined.error))
