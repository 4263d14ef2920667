"""`trustd demo`."""

import textwrap
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import click
from msgspec.structs import replace

from trustd.cli.ask import print_report
from trustd.cli.output import print_table, printable, progress
from trustd.cli.testnet import launching
from trustd.protocol.reports import Report
from trustd.testnet import demo as story
from trustd.testnet.demo import Demo, plain_average
from trustd.testnet.processes.folder import Folder
from trustd.testnet.processes.launcher import Launcher
from trustd.trust.evidence import lean

WIDTH = 100
WITNESSES_SHOWN = 8


@click.command()
def demo() -> None:
    """Watch real daemons see through liars and a swarm of fakes. It leaves nothing behind."""
    with (
        launching(),
        TemporaryDirectory(prefix="trustd-demo-") as folder,
        Launcher(Folder(Path(folder)), progress=progress) as launcher,
    ):
        network = Demo(launcher, Random(1))
        _begin(network)
        _newcomer_asks(network)
        _swarm_attacks(network)
        _liar_is_caught(network)
    click.echo("\nAll daemons have stopped. For a network of your own to try things on:")
    click.echo("  trustd testnet up --dir net --nodes 8 --liars 2 --traffic")


def _begin(network: Demo) -> None:
    _tell(
        "1. A small network",
        f"{len(story.HONEST_NODES) + len(story.LIARS)} daemons start, each a process with a key of its own. "
        f"They all use {story.GOOD}, which works, and {story.BAD}, which does not, and sign how it went. "
        f"But {' and '.join(story.LIARS)} are liars: they sign the opposite of what they saw.",
    )
    network.start_network()


def _newcomer_asks(network: Demo) -> None:
    _tell(
        "2. A newcomer asks",
        f"It has used neither mirror. It trusts {', '.join(story.FRIENDS[:-1])} and, unluckily, "
        f"{story.FRIENDS[-1]}. Nobody has told it who lies.",
    )
    network.add_newcomer()
    for service in (story.GOOD, story.BAD):
        _show(network, network.ask(service))


def _swarm_attacks(network: Demo) -> None:
    _tell(
        "3. A swarm of fakes",
        f"The shady mirror's owner starts {story.FAKES} more daemons. They vouch for each other, praise that "
        "mirror and slander its rival. The newcomer asks again.",
    )
    network.add_swarm()
    reports = [network.ask(service) for service in (story.GOOD, story.BAD)]
    _show(network, reports[-1])
    click.echo("\nThe very same tickets, scored in two ways:\n")
    print_table(
        ["service", "tickets", "plain average", "trustd"],
        [
            [
                report.subject,
                len(report.witnesses),
                f"{lean(plain_average(report))} ({plain_average(report):.2f})",
                f"{report.verdict} ({report.score:.2f})",
            ]
            for report in reports
        ],
    )


def _liar_is_caught(network: Demo) -> None:
    _tell(
        "4. A liar loses its place",
        "The newcomer tries some other services, and compares what it sees with what it was told.",
    )
    click.echo()
    for service in story.LATER:
        click.echo(f"  {service} turns out {'good' if lean(network.deal(service)) == 'trust' else 'bad'}")
    names = network.names()
    click.echo("\nFrom its event log:\n")
    for event in network.punishments():
        click.echo(
            printable(f"  {event.kind:10} {names[event.subject.removeprefix('node:')]:8} {event.detail}")
        )
    click.echo("\nWhom it trusts now:\n")
    print_table(
        ["node", "entered by", "credibility", "state"],
        [
            [names[entry.node], entry.source, entry.credibility, "suspended" if entry.suspended else "heard"]
            for entry in network.tnl()
        ],
    )


def _tell(title: str, text: str) -> None:
    click.secho(f"\n{title}", bold=True, underline=True)
    click.echo(textwrap.fill(text, WIDTH, break_on_hyphens=False))


def _show(network: Demo, report: Report) -> None:
    names = network.names()
    click.secho(f"\n$ trustd ask {report.subject} --via overlay", dim=True)
    named = [replace(witness, name=names[witness.node]) for witness in report.witnesses]
    print_report(replace(report, witnesses=named), WITNESSES_SHOWN)
