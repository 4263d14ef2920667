"""`trustd lists` manages the subscriptions to published lists."""

from multiprocessing.pool import ThreadPool
from pathlib import Path
from urllib.parse import unquote, urlsplit

import click

from trustd.cli.connect import DURATION, when, with_client
from trustd.cli.groups import ShowsByDefault
from trustd.cli.output import json_option, print_json, print_result, print_table, printable
from trustd.client import endpoints, replies, requests
from trustd.client.blocking import Client

PATIENCE = 900.0
"""A download may take five minutes, and wait for another."""
AT_ONCE = 32
"""This is as many lists as a daemon keeps."""
_NONE = "no lists yet; see `trustd lists add --help`"


@click.group(cls=ShowsByDefault)
def lists() -> None:
    """Subscribe to published lists of addresses to block, or to allow.

    \b
    Examples:
      trustd lists add drop https://www.spamhaus.org/drop/drop_v4.json
      trustd lists
    """


@lists.command()
@click.argument("name")
@click.argument("source", metavar="URL|FILE")
@click.option("--allow", is_flag=True, help="Never ban its addresses, such as a CDN's.")
@click.option("--topic", metavar="NAME", help="What it is about, such as bittorrent.  [default: every topic]")
@click.option("--every", type=DURATION, default="12h", show_default=True, help="How often to read it again.")
@json_option
@with_client
def add(
    client: Client, name: str, source: str, allow: bool, topic: str | None, every: float, as_json: bool
) -> None:
    """Block the addresses of a list, and keep it fresh.

    \b
    Example:
      trustd lists add drop https://www.spamhaus.org/drop/drop_v4.json
    """
    if "/" in name:
        raise click.UsageError("the list's name comes first, then its URL or file")
    if not 60 <= every <= 366 * 86_400:
        raise click.BadParameter("it is from 1m to 366d", param_hint="--every")
    wanted = requests.Subscribe(name, _absolute(source), allow, topic, every)
    added = client.call(endpoints.LIST_ADD, wanted, PATIENCE)
    print_result(added, as_json, f"added {summary(added)}")


@lists.command()
@click.argument("name")
@json_option
@with_client
def remove(client: Client, name: str, as_json: bool) -> None:
    """Remove the list NAME, and lift its bans."""
    print_result(client.call(endpoints.LIST_REMOVE, requests.Named(name)), as_json, f"removed {name}")


@lists.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@json_option
@with_client
def update(client: Client, names: tuple[str, ...], as_json: bool) -> None:
    """Read these lists, or all, again now. One that fails stays as it was."""
    updated = []
    wanted = map(requests.OneList, names or [each.name for each in client.call(endpoints.LISTS).lists])
    with ThreadPool(AT_ONCE) as pool:  # Unlike an executor's, its threads do not outlast Ctrl-C.
        for each in pool.imap(lambda one: client.call(endpoints.LIST_UPDATE, one, PATIENCE), wanted):
            updated.append(each)
            if not as_json:
                click.echo(printable(summary(each)))
    if as_json:
        print_json(replies.PublishedLists(updated))
    elif not updated:
        click.echo(_NONE)
    if any(each.error for each in updated):
        raise SystemExit(1)


@lists.command("list")
@json_option
@with_client
def show(client: Client, as_json: bool) -> None:
    """Show the lists, and when each was last read."""
    found = client.call(endpoints.LISTS)
    if as_json:
        print_json(found)
    elif not found.lists:
        click.echo(_NONE)
    else:
        print_table(
            ["name", "does", "topic", "entries", "checked", "source"],
            [
                [
                    each.name,
                    "allow" if each.allow else "block",
                    each.topic,
                    each.entries,
                    when(each.checked),
                    each.source,
                ]
                for each in found.lists
            ],
        )
        for each in found.lists:
            if each.error or each.skipped:
                click.echo(printable(summary(each)))


def summary(known: replies.PublishedList) -> str:
    entries = f"{known.entries:,} {'entry' if known.entries == 1 else 'entries'}"
    if known.error:
        return f"{known.name}: update failed: {known.error}; keeping its {entries} of {when(known.checked)}"
    return f"{known.name}: {entries} to {'allow' if known.allow else 'block'}" + (
        known.skipped and f"; {known.skipped}"
    )


def _absolute(source: str) -> str:
    """The daemon has another working folder."""
    if source.lower().startswith("file://"):
        return unquote(urlsplit(source).path)
    return source.strip() if "://" in source else str(Path(source).expanduser().absolute())
