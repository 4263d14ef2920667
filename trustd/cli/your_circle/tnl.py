"""`trustd tnl` manages the Trust Node List."""

import click

from trustd.cli.connect import UNIT, hint, with_client
from trustd.cli.everyday.friends import on_topics
from trustd.cli.groups import ShowsByDefault
from trustd.cli.names import Names
from trustd.cli.output import json_option, note, print_json, print_result, print_table
from trustd.client import endpoints, replies, requests
from trustd.client.blocking import Client
from trustd.client.sentences import called, joined


@click.group(cls=ShowsByDefault)
def tnl() -> None:
    """Manage the Trust Node List: the nodes whose word this node takes first."""


@tnl.command()
@click.argument("node")
@click.option("--weight", type=UNIT, default=1.0, help="How far you trust its word.")
@click.option("--name", default="", help="What to call it. The name stays on this node.")
@json_option
@with_client
def add(client: Client, node: str, weight: float, name: str, as_json: bool) -> None:
    """Vouch for NODE, the ID that its `trustd id` prints. For a friend, change its name or weight."""
    entry = client.call(endpoints.TNL_ADD, requests.Befriend(Names(client).node(node), weight, name))
    print_result(
        entry,
        as_json,
        f"added {entry.node}"
        + (entry.name and f" as {entry.name}")
        + (", but it is suspended: see `trustd pardon`" if entry.suspended else ""),
    )


@tnl.command()
@click.argument("node")
@json_option
@with_client
def remove(client: Client, node: str, as_json: bool) -> None:
    """Take NODE, a name or an ID, off the list. Merit will not bring it back."""
    meant = Names(client).node(node)
    print_result(client.call(endpoints.TNL_REMOVE, requests.AboutNode(meant)), as_json, f"removed {node}")
    with hint():
        web = client.call(endpoints.WEB)
        heard = {each.node: each.name for each in web.nodes if each.voice and not each.refused}
        vouchers = [each.by for each in web.vouches if each.node == meant and each.by in heard]
        if vouchers and meant in heard:
            through = joined(called(each, heard[each]) for each in vouchers)
            note(f"Its reports still count through {through}. `trustd block node:{meant}` ends that.")


@tnl.command("list")
@json_option
@with_client
def list_entries(client: Client, as_json: bool) -> None:
    """List the entries, the weightiest first."""
    found = client.call(endpoints.TNL)
    if as_json:
        print_json(found)
    elif not found.entries:
        click.echo("the TNL is empty; make a friend with `trustd invite --friend NAME`")
    else:
        print_table(
            ["node", "name", "by", "weight", "now", "credibility", "state"],
            [
                [
                    each.node,
                    each.name,
                    each.source if each.role in ("", "friend") else each.role,
                    each.weight,
                    each.effective_weight,
                    each.credibility,
                    _state(each),
                ]
                for each in found.entries
            ],
        )


def _state(entry: replies.TnlEntry) -> str:
    if entry.standing == "good":  # As it always is in the first release's replies.
        return "suspended" if entry.suspended else "active"
    return on_topics(entry.standing, entry.suspended_on if entry.standing == "suspended" else ())
