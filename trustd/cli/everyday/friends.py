"""`trustd friends` lists the node's friends, and says who is online."""

import time
from collections.abc import Sequence

import click

from trustd.cli.connect import with_client
from trustd.cli.output import json_option, print_json, print_table
from trustd.client import endpoints
from trustd.client.blocking import Client
from trustd.client.replies import Friend
from trustd.client.sentences import SHORT_ID, ago


@click.command()
@json_option
@with_client
def friends(client: Client, as_json: bool) -> None:
    """List your friends: who is online, how each stands, and how much each has reported.

    A friendship is mutual if they vouch for you too, which they do not while they doubt you on some topic.
    Other commands take a friend's name in place of its ID.

    \b
    Examples:
      trustd friends
      trustd events --subject seedbox    why it stands so
      trustd tnl remove seedbox          stop vouching for it
      trustd block seedbox               never take its word, whoever vouches for it
    """
    found, now = client.call(endpoints.FRIENDS), time.time()
    if as_json:
        print_json(found)
    elif not found.friends:
        click.echo("no friends yet: run `trustd invite --friend NAME`, or `trustd join` with an invitation")
    else:
        print_table(
            ["name", "id", "seen", "standing", "reports", "mutual"],
            [
                [
                    each.name or None,
                    each.node[:SHORT_ID],
                    _seen(each, now),
                    on_topics(each.standing, each.topics),
                    each.reports,
                    "yes" if each.mutual else "no",
                ]
                for each in found.friends
            ],
        )


def on_topics(standing: str, topics: Sequence[str]) -> str:
    return f"{standing} on {', '.join(topics)}" if topics else standing


def _seen(friend: Friend, now: float) -> str:
    if friend.online:
        return "online"
    return "never" if friend.last_seen is None else ago(friend.last_seen, now)
