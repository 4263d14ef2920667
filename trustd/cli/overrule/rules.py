"""`trustd allow` and `trustd block` make the operator's rules, and `trustd rules` lists and lifts them."""

import time
from typing import Literal

import click

from trustd.cli.connect import DURATION, hint, when, with_client
from trustd.cli.groups import ShowsByDefault
from trustd.cli.names import Names
from trustd.cli.output import json_option, note, print_json, print_result, print_table
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.trust.evidence import NEUTRAL


def _deciding(action: Literal["allow", "block"]) -> click.Command:
    explanation = (
        f"{action.title()} TARGET, an address, range, friend or other subject, whatever anyone says of it."
    )
    explanation += f"\n\n\b\nExample:\n  trustd {action} 203.0.113.0/24 --expires 7d"

    @click.command(action, help=explanation)
    @click.argument("target")
    @click.option("--reason", default="", help="Why; it is shown with the verdict.")
    @click.option("--expires", type=DURATION, help="Lift it after this long, such as 12h or 7d.")
    @json_option
    @with_client
    def decide(client: Client, target: str, reason: str, expires: float | None, as_json: bool) -> None:
        end = None if expires is None else time.time() + expires
        names = Names(client)
        rule = client.call(endpoints.RULE_ADD, requests.Decide(names.subject(target), action, reason, end))
        said = f"{action}ed {names.shown(rule.target)}"
        print_result(rule, as_json, said + (f" until {when(end)}" if end else ""))
        if action == "allow" and rule.target.startswith("ip:"):
            _note_own_complaints(client, rule.target)

    return decide


def _note_own_complaints(client: Client, subject: str) -> None:
    with hint():
        own = client.call(endpoints.OBSERVATIONS, requests.Page(subject=subject)).observations
        if any(each.subject == subject and each.value < NEUTRAL and not each.private for each in own):
            note(f"Your friends still have your report of it. `trustd forget {subject[3:]}` takes that back.")


allow = _deciding("allow")
block = _deciding("block")


@click.group(cls=ShowsByDefault)
def rules() -> None:
    """List or lift the allows and blocks."""


@rules.command("list")
@json_option
@with_client
def list_rules(client: Client, as_json: bool) -> None:
    """List the rules in force."""
    found = client.call(endpoints.RULES)
    if as_json:
        print_json(found)
    else:
        shown = Names(client).shown
        rows = [[shown(each.target), each.action, when(each.expires), each.reason] for each in found.rules]
        print_table(["target", "action", "expires", "reason"], rows)


@rules.command()
@click.argument("target")
@json_option
@with_client
def remove(client: Client, target: str, as_json: bool) -> None:
    """Lift the rule on TARGET."""
    print_result(
        client.call(endpoints.RULE_REMOVE, requests.AboutTarget(Names(client).subject(target))),
        as_json,
        f"lifted the rule on {target}",
    )
