"""`trustd demo` shows the daemon at work on a small network of its own."""

import textwrap
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import click
from msgspec.structs import replace

from trustd.cli.everyday.ask import print_sentence, print_witnesses
from trustd.cli.output import print_table, printable, progress
from trustd.cli.research.testnet import launching
from trustd.protocol.reports import Report
from trustd.testnet import demo as story
from trustd.testnet.demo import Circle, Demo, plain_average
from trustd.testnet.processes.folder import Folder
from trustd.testnet.processes.launcher import Launcher
from trustd.trust.evidence import lean

WIDTH = 100
WITNESSES_SHOWN = 8


@click.command()
def demo() -> None:
    """Watch real daemons share a ban, then see through liars. It leaves nothing behind."""
    with (
        launching(),
        TemporaryDirectory(prefix="trustd-demo-") as folder,
        Launcher(Folder(Path(folder)), progress=progress) as launcher,
    ):
        circle, network = Circle(launcher), Demo(launcher, Random(1))
        _friends_meet(circle)
        _attacker_is_banned(circle)
        _report_is_taken_back(circle)
        _begin(network)
        _newcomer_asks(network)
        _swarm_attacks(network)
        _liar_is_caught(network)
    click.echo("\nAll daemons have stopped. To start a circle of your own:")
    click.echo("  trustd run, and in another terminal: trustd invite --friend NAME")
    click.echo("For a network to try things on:")
    click.echo("  trustd testnet up --dir net --nodes 8 --liars 2 --traffic")


def _friends_meet(circle: Circle) -> None:
    _tell(
        "1. Three friends",
        f"{', '.join(story.CIRCLE[:-1])} and {story.CIRCLE[-1]} each start a daemon: a real process on this "
        "machine, with a key of its own. There is no server. They become friends by invitation, with "
        "`trustd invite --friend NAME` and `trustd join`.",
    )
    circle.form()


def _attacker_is_banned(circle: Circle) -> None:
    _tell(
        "2. One attacker",
        f"Say that {story.ATTACKER} guesses SSH passwords at {story.ATTACKED}, which reports it. "
        f"The fail2ban bridge would do that by itself. {' and '.join(story.SPARED)} have never met it.",
    )
    _typed(story.ATTACKED, f'observe {story.ATTACKER} bad --topic {story.TOPIC} --reason "{story.REASON}"')
    for name, delay in circle.report().items():
        click.secho(f"  {name} blocks it {delay * 1000:,.0f} ms later", fg="green", bold=True)
    _ask_about_attacker(circle, story.SPARED[0])


def _report_is_taken_back(circle: Circle) -> None:
    _tell(
        "3. A mistake is undone as fast",
        f"The ban would end by itself. But say that it was a colleague with an old password: "
        f"{story.ATTACKED} takes its report back.",
    )
    _typed(story.ATTACKED, f"forget {story.ATTACKER}")
    for name, delay in circle.take_back().items():
        click.secho(f"  {name} lets it in {delay * 1000:,.0f} ms later", fg="green", bold=True)


def _ask_about_attacker(circle: Circle, name: str) -> None:
    _typed(name, f"ask {story.ATTACKER}")
    print_sentence(circle.ask(name))


def _begin(network: Demo) -> None:
    _tell(
        "4. A wider network, with liars",
        f"{len(story.HONEST_NODES) + len(story.LIARS)} more daemons start. "
        f"They all use {story.GOOD}, which works, and {story.BAD}, which does not, and sign how it went. "
        f"But {' and '.join(story.LIARS)} are liars: they sign the opposite of what they saw.",
    )
    network.start_network()


def _newcomer_asks(network: Demo) -> None:
    _tell(
        "5. A newcomer asks",
        f"It has used neither mirror. It trusts {', '.join(story.FRIENDS[:-1])} and, unluckily, "
        f"{story.FRIENDS[-1]}. Nobody has told it who lies.",
    )
    network.add_newcomer()
    for service in (story.GOOD, story.BAD):
        _show(network, network.ask(service))


def _swarm_attacks(network: Demo) -> None:
    _tell(
        "6. A swarm of fakes",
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
        "7. A liar loses its place",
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


def _typed(host: str, command: str) -> None:
    click.secho(f"\n{host}$ trustd {command}", dim=True)


def _show(network: Demo, report: Report) -> None:
    names = network.names()
    _typed(story.NEWCOMER, f"ask {report.subject} --via overlay --all")
    report = replace(report, witnesses=[replace(each, name=names[each.node]) for each in report.witnesses])
    print_sentence(report)
    print_witnesses(report, WITNESSES_SHOWN)
