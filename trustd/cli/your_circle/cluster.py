"""`trustd cluster` joins and leaves a cluster, and lists and rates its heads."""

from typing import get_args

import click

from trustd.cli.connect import with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_json, print_result, print_table, printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.protocol.reports import ClusterView
from trustd.trust.evidence import Filter

TOP_RATING = 10


@click.group()
def cluster() -> None:
    """Join a named cluster, rate its heads, and pick the best of them."""


@cluster.command()
@click.argument("name")
@click.option(
    "--capacity", type=click.IntRange(0, 100), default=1, help="How much it can serve; 0 is never a head."
)
@json_option
@with_client
def join(client: Client, name: str, capacity: int, as_json: bool) -> None:
    """Become a member of the cluster NAME, and of no other."""
    _print_view(client, client.call(endpoints.CLUSTER_JOIN, requests.JoinCluster(name, capacity)), as_json)


@cluster.command()
@json_option
@with_client
def leave(client: Client, as_json: bool) -> None:
    """Leave the cluster."""
    print_result(client.call(endpoints.CLUSTER_LEAVE), as_json, "left the cluster")


@cluster.command()
@click.argument("name", required=False)
@click.option(
    "--screen", type=click.Choice(get_args(Filter)), default="dense", help="The filter for the ratings."
)
@json_option
@with_client
def heads(client: Client, name: str | None, screen: Filter, as_json: bool) -> None:
    """Show the heads of the cluster NAME, or of this node's own, and the best above 0.5."""
    _print_view(client, client.call(endpoints.CLUSTER, requests.AboutCluster(name, screen)), as_json)


@cluster.command()
@click.argument("head")
@click.argument("rating", type=click.IntRange(1, TOP_RATING))
@json_option
@with_client
def rate(client: Client, head: str, rating: int, as_json: bool) -> None:
    """Rate the service of the node HEAD from 1 to 10."""
    names = Names(client)
    subject = f"node:{names.node(head)}"
    stored = client.call(endpoints.OBSERVE, requests.Outcome(subject, rating / TOP_RATING))
    print_result(stored, as_json, f"rated {names.shown(subject)} {rating} of {TOP_RATING}")


def _print_view(client: Client, view: ClusterView, as_json: bool) -> None:
    if as_json:
        print_json(view)
        return
    shown = Names(client).shown
    click.echo(
        f"members of {view.name}: {len(view.members)}" + (", this node among them" if view.joined else "")
    )
    print_table(
        ["head", "turn", "rating", "ratings kept", "withheld"],
        [
            [
                shown(head.node),
                "on duty" if head.on_duty else "",
                head.rating,
                f"{sum(each.used for each in head.ratings)} of {len(head.ratings)}",
                head.withheld,
            ]
            for head in view.heads
        ],
    )
    click.echo(printable(f"best head: {shown(view.best)}") if view.best else "no head is rated above 0.5")
