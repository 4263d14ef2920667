"""`trustd token` creates, lists and revokes API tokens."""

import click

from trustd.cli.connect import when, with_client
from trustd.cli.groups import ShowsByDefault
from trustd.cli.output import json_option, print_json, print_result, print_table
from trustd.client import endpoints, requests
from trustd.client.blocking import Client


@click.group(cls=ShowsByDefault)
def token() -> None:
    """Manage API tokens for programs, which may ask but not administer."""


@token.command()
@click.argument("name")
@click.option("--report", is_flag=True, help="It may also report. Its reports count as your own.")
@json_option
@with_client
def create(client: Client, name: str, report: bool, as_json: bool) -> None:
    """Make a token and print it. It cannot be shown again."""
    made = client.call(endpoints.TOKEN_ADD, requests.NewToken(name, report))
    print_result(made, as_json, made.token or "")


@token.command("list")
@json_option
@with_client
def list_tokens(client: Client, as_json: bool) -> None:
    """List the tokens' names."""
    found = client.call(endpoints.TOKENS)
    if as_json:
        print_json(found)
    else:
        print_table(
            ["name", "created", "may"],
            [
                [each.name, when(each.created), "report and ask" if each.report else "ask"]
                for each in found.tokens
            ],
        )


@token.command()
@click.argument("name")
@json_option
@with_client
def revoke(client: Client, name: str, as_json: bool) -> None:
    """Revoke the token NAME."""
    print_result(client.call(endpoints.TOKEN_REMOVE, requests.Named(name)), as_json, f"revoked {name}")
