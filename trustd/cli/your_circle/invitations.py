"""`trustd invitations` lists and revokes the invitations for friends."""

import click

from trustd.cli.connect import when, who, with_client
from trustd.cli.groups import ShowsByDefault
from trustd.cli.output import json_option, print_json, print_result, print_table
from trustd.client.blocking import Client


@click.group(cls=ShowsByDefault)
def invitations() -> None:
    """List or revoke the invitations for friends."""


@invitations.command("list")
@click.option("--all", "show_all", is_flag=True, help="Also those that are used, revoked or expired.")
@json_option
@with_client
def list_invitations(client: Client, show_all: bool, as_json: bool) -> None:
    """List the open ones."""
    found = [each for each in client.invitations() if show_all or each.state == "open"]
    if as_json:
        print_json({"invitations": found})
    elif not found:
        click.echo("no invitation is open")
    else:
        rows = [[who(each.id), each.friend, each.state, when(each.expires)] for each in found]
        print_table(["id", "friend", "state", "expires"], rows)


@invitations.command()
@click.argument("invitation", metavar="FRIEND|ID")
@json_option
@with_client
def revoke(client: Client, invitation: str, as_json: bool) -> None:
    """Revoke the open invitations for FRIEND, or the one with that ID."""
    revoked = client.revoke_invitation(invitation)
    print_result({"removed": revoked}, as_json, f"invitations revoked: {revoked}")
