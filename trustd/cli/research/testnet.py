"""`trustd testnet` starts, shows and stops a network of daemons on this machine."""

import shlex
import signal
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from random import Random
from typing import Any

import click
import msgspec

from trustd.cli.output import json_option, print_json, print_table, printable, progress
from trustd.cli.ratings_options import ratings_option
from trustd.client import endpoints
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.client.sentences import SHORT_ID
from trustd.protocol.errors import InvalidInputError
from trustd.ratings import Rating
from trustd.store.errors import StoreError
from trustd.testnet.attackers import ROLES
from trustd.testnet.processes import group, plans, traffic
from trustd.testnet.processes.folder import Folder, LaunchError, Member
from trustd.testnet.processes.launcher import Launcher

MAX_NODES = 250
STATUS_TIMEOUT = 5.0
_COUNTS = ("peers", "tnl", "observations", "tickets")


def _folder(_context: click.Context, _parameter: click.Parameter, text: str) -> Folder:
    if not text:
        raise click.BadParameter("it is empty")
    if not text.isprintable():
        raise click.BadParameter("it holds a character that is not printable")
    return Folder(Path(text))


def _attackers(_context: click.Context, _parameter: click.Parameter, texts: Sequence[str]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for text in texts:
        role, _, many = text.partition("=")
        if role not in ROLES or not many.isdecimal() or len(many) > len(str(MAX_NODES)):
            raise click.BadParameter(f"{text!r} is not ROLE=N with a role from {', '.join(ROLES)}")
        counts[role] += int(many)
    return counts


def _settings(_context: click.Context, _parameter: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    if malformed := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{malformed[0]!r} is not NAME=VALUE")
    return {name.strip().replace("-", "_"): value for name, value in (text.split("=", 1) for text in texts)}


_dir_option = click.option(
    "--dir",
    "folder",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False),
    callback=_folder,
    help="The folder with the nodes' homes and testnet.json.",
)


@contextmanager
def launching() -> Iterator[None]:
    """Turn failures into one line, and SIGTERM and SIGHUP into Ctrl-C, so that the nodes stop cleanly."""
    heeded = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
        heeded.append(signal.SIGHUP)
    before = {number: signal.signal(number, signal.default_int_handler) for number in heeded}
    try:
        yield
    except (LaunchError, StoreError, InvalidInputError, TrustdError) as error:
        raise click.ClickException(printable(str(error))) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@click.group()
def testnet() -> None:
    """Run a network of real daemons on this machine."""


@testnet.command()
@_dir_option
@click.option(
    "--nodes", type=click.IntRange(1, MAX_NODES), required=True, help="How many, attackers included."
)
@click.option(
    "--liars", type=click.IntRange(0), default=0, help="How many sign the opposite of what they saw."
)
@click.option(
    "--attackers", metavar="ROLE=N", multiple=True, callback=_attackers, help=f"Roles: {', '.join(ROLES)}."
)
@click.option("--traffic", "busy", is_flag=True, help="Have the nodes deal with good and bad services.")
@click.option("--seed", type=int, default=1, help="Decides the roles, the TNLs and the traffic.")
@click.option(
    "--set", "settings", metavar="NAME=VALUE", multiple=True, callback=_settings, help="For every node."
)
@click.option("--detach", is_flag=True, help="Return once the nodes are up, and leave them running.")
@ratings_option
def up(
    folder: Folder,
    nodes: int,
    liars: int,
    attackers: Counter[str],
    busy: bool,
    seed: int,
    settings: dict[str, str],
    detach: bool,
    ratings: list[Rating] | None,
) -> None:
    """Start the nodes on free loopback ports. With --ratings, they are the file's most active raters."""
    with launching():
        rng = Random(seed)
        roles = plans.cast(nodes, attackers + Counter(liar=liars), rng)
        if ratings is None:
            planned = plans.generate(roles, traffic.services(seed) if busy else {}, rng)
        else:
            planned = plans.from_ratings(roles, ratings, time.time())
        with Launcher(folder, settings, progress) as launcher:
            if launcher.moved_aside:
                click.echo(f"The stopped testnet that was here is now in {launcher.moved_aside}.", err=True)
            launcher.add(planned)
            if busy:
                log, title = folder.homes / "traffic.log", f"trustd traffic {folder.path}"
                launcher.group.spawn(traffic.__name__, [folder.path, str(seed)], log, title)
            if detach:
                launcher.detach()
                _print_start(folder, planned, busy, detach)
                return
            with suppress(KeyboardInterrupt):
                _print_start(folder, planned, busy, detach)
                while launcher.group.living() and not launcher.group.is_stopping(wait=1.0):
                    pass
        click.echo("The testnet has stopped.", err=True)


@testnet.command()
@_dir_option
@json_option
def status(folder: Folder, as_json: bool) -> None:
    """Show each node, and whether it answers."""
    with launching():
        folder.require_testnet()
        running, nodes = group.is_running(folder.group_file), [_state(each) for each in folder.members()]
    if as_json:
        print_json({"running": running, "nodes": nodes})
    elif nodes:
        _print_nodes(nodes)
        click.echo(f"{sum(node['running'] for node in nodes)} of {len(nodes)} nodes are running.")
    else:
        click.echo("The testnet is starting." if running else "The testnet never came up.")


@testnet.command()
@_dir_option
def down(folder: Folder) -> None:
    """Stop every process that `up` started. The nodes' homes stay."""
    with launching():
        folder.require_testnet()
        stopped = group.stop(folder.group_file)
        click.echo("The testnet has stopped." if stopped else "The testnet was not running.")
        for home in folder.homes_in_use():
            click.echo(printable(f"A daemon that `up` did not start still runs in {home}."), err=True)


def _state(member: Member) -> dict[str, Any]:
    counts = dict.fromkeys(_COUNTS)
    with suppress(TrustdError):
        found = Client(member.home, timeout=STATUS_TIMEOUT).call(endpoints.STATUS)
        counts = {name: getattr(found, name) for name in _COUNTS}
    return {**msgspec.structs.asdict(member), "running": counts["peers"] is not None, **counts}


def _print_nodes(nodes: Sequence[dict[str, Any]]) -> None:
    print_table(
        ["name", "role", "id", "state", *_COUNTS, "home"],
        [
            [
                node["name"],
                node["role"],
                node["id"][:SHORT_ID],
                "up" if node["running"] else "down",
                *(node[name] for name in _COUNTS),
                _shown(Path(node["home"])),
            ]
            for node in nodes
        ],
    )


def _print_start(folder: Folder, planned: Sequence[plans.Plan], busy: bool, detach: bool) -> None:
    members = folder.members()
    _print_nodes([_state(member) for member in members])
    own = {outcome.subject for outcome in planned[0].outcomes}
    heard = Counter(each.subject for plan in planned for each in plan.outcomes if each.subject not in own)
    subject = heard.most_common(1)[0][0] if heard else "service:mirror-north"
    hints = [["trustd", "ask", subject, "--home", _shown(Path(members[0].home))]]
    if not heard and not busy:
        hints.insert(0, ["trustd", "observe", subject, "good", "--home", _shown(Path(members[-1].home))])
    if detach:
        hints.append(["trustd", "testnet", "down", "--dir", _shown(folder.path)])
    click.echo(f"\nThe testnet is up{'' if detach else ', until Ctrl-C'}. Try:")
    for words in hints:
        click.echo(f"  {printable(shlex.join(words))}")


def _shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
