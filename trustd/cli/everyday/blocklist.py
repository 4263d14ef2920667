"""`trustd blocklist` lists what is banned, by whom and why."""

from collections.abc import Iterator
from typing import Any, get_args, get_type_hints

import click

from trustd.cli.connect import when, with_client
from trustd.cli.output import json_option, print_json, print_table, printable
from trustd.client import endpoints, replies, requests
from trustd.client.blocking import Client
from trustd.client.sentences import called

_FORMATS = get_args(get_type_hints(requests.BlocklistFormat)["format"])


@click.command()
@click.option(
    "--format", "form", type=click.Choice(_FORMATS), help="Print the list as another program reads it."
)
@click.option("--topic", metavar="NAMES", help="Only the bans on these topics, such as sshd,smtp.")
@json_option
@with_client
def blocklist(client: Client, form: Any, topic: str | None, as_json: bool) -> None:
    """List the banned addresses: who said so, why, and until when.

    \b
    Examples:
      trustd blocklist --topic sshd
      trustd blocklist --format cidr > new.txt && mv new.txt banned.txt
    """
    if form and as_json:
        raise click.UsageError("give --format or --json, not both")
    if form:
        click.echo(client.call(endpoints.BLOCKLIST, requests.BlocklistFormat(form, topic=topic)), nl=False)
        return
    pages = list(_pages(client, topic))
    bans, dry_run = [ban for page in pages for ban in page.bans], pages[0].dry_run
    rules = [
        each
        for each in client.call(endpoints.RULES).rules
        if each.action == "block" and each.target.startswith("ip:")
    ]
    topics = (topic or "").lower().split(",")
    lists = [
        each
        for each in client.call(endpoints.LISTS).lists
        if not each.allow and (not topic or each.topic in (None, *topics))
    ]
    if as_json:
        print_json({"bans": bans, "rules": rules, "lists": lists, "dry_run": dry_run})
        return
    rows = [[each.target[3:], None, "your block", when(each.expires), each.reason] for each in rules]
    for ban in bans:
        witnesses = ", ".join(dict.fromkeys(called(cause.node, cause.name) for cause in ban.causes))
        reasons = "; ".join(dict.fromkeys(cause.reason for cause in ban.causes if cause.reason))
        rows.append([ban.scope[3:], ban.topic, witnesses, when(ban.until), reasons])
    rows += [[f"({each.entries:,} listed)", each.topic, f"list {each.name}", None, ""] for each in lists]
    if dry_run:
        click.echo("A dry run: of these, only your own blocks are enforced.")
    if rows:
        print_table(["address", "topic", "who", "until", "why"], rows)
    else:
        click.echo(printable("nothing is blocked" + (f" on {topic}" if topic else "")))


def _pages(client: Client, topic: str | None) -> Iterator[replies.Bans]:
    after: str | None = ""
    while after is not None:
        yield (page := client.call(endpoints.BANS, requests.BanPage(after, topic=topic)))
        after = page.next
