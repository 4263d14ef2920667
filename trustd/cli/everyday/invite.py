"""`trustd invite` prints an invitation for a friend."""

import sys

import click
from click.core import ParameterSource

from trustd.cli.connect import DURATION, when, with_client
from trustd.cli.output import json_option, print_json, printable
from trustd.client import requests
from trustd.client.blocking import Client


@click.command()
@click.option(
    "--friend", metavar="NAME", help="Invite one friend, whom you call NAME: you will vouch for each other."
)
@click.option(
    "--as",
    "own_name",
    metavar="NAME",
    default="",
    help="What your friend calls this node.  [default: the host's name]",
)
@click.option(
    "--expires",
    type=DURATION,
    default="2d",
    show_default=True,
    help="For how long a friend's invitation works.",
)
@click.option(
    "--address", metavar="HOST:PORT", help="Where your friend reaches this node, if you know better."
)
@json_option
@with_client
def invite(
    client: Client, friend: str | None, own_name: str, expires: float, address: str | None, as_json: bool
) -> None:
    """Print an invitation, which a friend gives to `trustd join`.

    With --friend it is a secret that works once, and you then take each other's word. Without, anyone may use
    it to enter this network and take your word, and you do not take theirs.

    \b
    Example:
      trustd invite --friend seedbox
    """
    if not 0 < expires <= requests.MAX_INVITATION_SECONDS:
        raise click.BadParameter("give more than nothing, and at most 30d", param_hint="--expires")
    if (
        friend is None
        and click.get_current_context().get_parameter_source("expires") != ParameterSource.DEFAULT
    ):
        raise click.UsageError("--expires needs --friend: a plain invitation never expires")
    if friend == "":
        raise click.BadParameter("give your friend's name", param_hint="--friend")
    made = client.invite(friend, own_name=own_name, lasts=expires, address=address)
    if as_json:
        print_json(made)
        return
    for warning in made.warnings:
        click.echo(f"Warning: {warning}.", err=True)
    if friend is not None:
        if sys.stdout.isatty():
            import segno

            segno.make(made.invitation.upper(), error="l", micro=False).terminal(compact=True, border=2)
        click.echo(
            printable(
                f"Send this to {friend} alone, for `trustd join`. It works once, until {when(made.expires)}."
            ),
            err=True,
        )
    click.echo(made.invitation)
