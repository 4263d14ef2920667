"""`trustd status` says whether the node is protected, and what needs attention."""

from collections.abc import Iterator, Sequence

import click

from trustd.cli.connect import with_client
from trustd.cli.output import json_option, print_finding, print_json, printable
from trustd.client import endpoints
from trustd.client.blocking import Client
from trustd.client.calls import DaemonUnavailableError, TrustdError
from trustd.client.replies import Friend, Status
from trustd.client.sentences import SHORT_ID, ago, called, counted, joined, span

_MARGIN = 9


@click.command()
@click.option("--all", "show_all", is_flag=True, help="Also the peers, the evidence held, and the version.")
@json_option
@with_client
def status(client: Client, show_all: bool, as_json: bool) -> None:
    """Say whether you are protected: friends online, bans in force, bridges, lists, and what needs attention.

    \b
    Examples:
      trustd status
      trustd status --json | jq .attention
    """
    friends = _after_calling_friends(client)
    found = client.status()
    if as_json:
        print_json(found)
        return
    headline, colour = _headline(found)
    click.secho(printable(headline), fg=colour, bold=True)
    for name, line in [*_essentials(found, friends), *(_details(found) if show_all else ())]:
        click.echo(name.ljust(_MARGIN) + printable(line))
    if found.attention:
        click.echo()
    for each in found.attention:
        print_finding(each.level, each.detail, each.advice)


def _after_calling_friends(client: Client) -> Sequence[Friend]:
    """This route dials those whose idle link was closed, so that they are not counted as away."""
    try:
        return client.call(endpoints.FRIENDS).friends
    except DaemonUnavailableError:
        raise
    except TrustdError:  # The first release has no such route.
        return ()


def _headline(status: Status) -> tuple[str, str]:
    enforcers = [each for each in status.bridges if each.enforces]
    working = [each.name for each in enforcers if each.state == "working"]
    if status.dry_run:
        return "Not protected: this is a dry run.", "yellow"
    if not enforcers:
        return "Not protected yet: no bridge enforces the bans.", "yellow"
    if not working:
        return "Not protected: no bridge is working, so new bans are not enforced.", "red"
    enforced = f"the bans are enforced in {joined(working)}"
    if any(each.level == "problem" for each in status.attention):
        return f"Partly protected: {enforced}, but there is a problem.", "yellow"
    return f"Protected: {enforced}.", "green"


def _essentials(status: Status, friends: Sequence[Friend]) -> Iterator[tuple[str, str]]:
    away = joined(called(each.node, each.name) for each in friends if not each.online)
    online = f"{sum(each.online for each in friends)} of {len(friends)} online"
    yield "friends", online + (away and f"; away: {away}") if friends else "none"
    if status.anchors:
        yield "anchors", f"{status.anchors}; `trustd tnl list` shows them"
    bans = ["still being counted" if status.bans is None else f"{status.bans:,} from reports"]
    if status.blocks:
        bans.append(f"{status.blocks:,} by your own rules")
    if listed := sum(each.entries for each in status.lists if not each.allow):
        bans.append(f"{listed:,} from lists")
    yield "bans", ", ".join(bans)
    for bridge in status.bridges:
        last = f"last success {ago(bridge.succeeded, status.time)}" if bridge.succeeded else "no success yet"
        yield "bridge", f"{bridge.name}: {bridge.state}, {last}"
    for each in status.lists:
        does = f"{each.entries:,} to {'allow' if each.allow else 'block'}"
        yield "list", f"{each.name}: {does}, last read {ago(each.checked, status.time)}"
    state = "online" if status.online else "offline"
    yield (
        "node",
        f"{status.id[:SHORT_ID]}, {state} in the {'closed ' * status.closed}network {status.network}",
    )


def _details(status: Status) -> Iterator[tuple[str, str]]:
    yield "id", status.id
    yield "listens", status.net.listen
    yield "peers", f"{status.peers} known, {status.net.links} linked, {status.tnl} in the TNL"
    own = f"{counted(status.observations, 'observation')} of {counted(status.subjects, 'subject')}"
    yield "own", f"{own}, shared with {status.share}"
    unplaced = f", {status.unplaced} that no holder would take" if status.unplaced else ""
    yield "tickets", f"{status.tickets} held, {status.unpublished} of our own to publish{unplaced}"
    if status.cluster:
        yield "cluster", status.cluster
    yield "version", f"{status.version}, {status.profile} profile, up {span(status.uptime)}"
