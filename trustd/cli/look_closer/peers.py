"""`trustd peers` lists other nodes, and how far each is believed."""

import click

from trustd.cli.connect import when, with_client
from trustd.cli.output import json_option, print_json, print_table
from trustd.client import endpoints, replies
from trustd.client.blocking import Client


@click.command()
@json_option
@with_client
def peers(client: Client, as_json: bool) -> None:
    """List other nodes, their credibility as witnesses, and their last challenge or punishment."""
    found = client.call(endpoints.PEERS)
    if as_json:
        print_json(found)
    elif not found.peers:
        click.echo("no peers; `trustd doctor` says why")
    else:
        print_table(
            ["node", "name", "address", "credibility", "true/false votes", "state", "last"],
            [
                [
                    peer.node,
                    peer.name,
                    peer.address,
                    peer.credibility,
                    f"{peer.true_authored:.1f}/{peer.false_authored:.1f}",
                    _state(peer),
                    (last := peer.last_event) and f"{when(last.time)} {last.kind}: {last.detail}",
                ]
                for peer in found.peers
            ],
        )


def _state(peer: replies.Peer) -> str:
    marks = {
        "linked": peer.linked,
        "tnl": peer.in_tnl,
        "refused": peer.refused,
        "equivocated": peer.equivocated,
        "ring": peer.in_ring,
    }
    return ",".join(mark for mark, applies in marks.items() if applies)
