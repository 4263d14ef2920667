"""`trustd ask` prints the verdict on a subject, with its reasons and witnesses."""

import time
from collections.abc import Iterator
from typing import Any, get_args

import click

from trustd.cli.connect import UNIT, Command, when, who, with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, print_json, print_table, printable
from trustd.client.blocking import Client
from trustd.client.sentences import called, is_disputed, verdict_sentence
from trustd.protocol.reports import Report, Via
from trustd.trust.evidence import Model, Screen

_ON_PROBATION = "on probation: make the next dealing a test job whose right result you know"
_DECIDING_REASONS = ("the operator ", "not banned")
_COLOURS = {"trust": "green", "distrust": "red", "unknown": "yellow"}


def manner_options(command: Command) -> Command:
    stake = "What is at stake, for cfmbrf: "
    for option in reversed(
        [
            click.option(
                "--topic", metavar="NAMES", help="Only the dealings on these topics, such as sshd,smtp."
            ),
            click.option("--model", type=click.Choice(get_args(Model)), help="How to score."),
            click.option(
                "--via", type=click.Choice(get_args(Via)), default="auto", help="How to collect opinions."
            ),
            click.option(
                "--screen", type=click.Choice(get_args(Screen)), help="The filter, if not the model's own."
            ),
            click.option("--cluster", metavar="NAME", help="The cluster to ask, if not this node's own."),
            click.option("--cost", type=UNIT, default=0.5, help=stake + "what the dealing costs."),
            click.option(
                "--criticality", type=UNIT, default=0.5, help=stake + "how much its result matters."
            ),
            click.option("--urgency", type=UNIT, default=0.5, help=stake + "how soon it is needed."),
        ]
    ):
        command = option(command)
    return command


@click.command()
@click.argument("subject")
@manner_options
@click.option("--all", "show_all", is_flag=True, help="Also the figures, and each witness with its weight.")
@json_option
@with_client
def ask(client: Client, subject: str, show_all: bool, as_json: bool, **manner: Any) -> None:
    """Ask whether SUBJECT can be trusted, and see who said so and why.

    SUBJECT is an address, a range, a friend's name, or kind:value.

    \b
    Examples:
      trustd ask 203.0.113.7
      trustd ask service:printer --all
    """
    names = Names(client)
    report = client.ask(names.subject(subject), **manner)
    if as_json:
        print_json(report)
        return
    print_sentence(report)
    if show_all:
        click.echo()
        _print_figures(report)
        print_witnesses(report, None)
        return
    for line in _beyond_the_sentence(report):
        click.echo(f"  {printable(names.shown(line))}")
    more = " on balance, yet one complaint can ban" * (
        report.blocked and report.verdict == "trust" and bool(report.bans)
    )
    more += "; --all shows the weights" * bool(report.witnesses)
    click.secho(printable(f"  {names.shown(report.subject)}: {report.verdict}{more}"), dim=True)


def print_sentence(report: Report) -> None:
    colour = "red" if report.blocked else _COLOURS["unknown" if is_disputed(report) else report.verdict]
    click.secho(printable(verdict_sentence(report, time.time())), fg=colour, bold=True)


def _beyond_the_sentence(report: Report) -> Iterator[str]:
    causes = [cause for ban in report.bans for cause in ban.causes]
    if len({cause.reason for cause in causes}) > 1:
        for cause in causes:
            words = f": {cause.reason}" if cause.reason else ""
            yield f"{called(cause.node, cause.name)}, {when(cause.time)}{words}"
    yield from (each for each in report.reasons if each.startswith(_DECIDING_REASONS))
    if not report.blocked:
        yield from (each for each in report.reasons if each.startswith("on the block list"))
    if report.test_job:
        yield _ON_PROBATION


def _print_figures(report: Report) -> None:
    verdict = click.style(report.verdict, fg=_COLOURS[report.verdict], bold=True)
    known = report.verdict != "unknown" or report.confidence > 0
    figures = (
        f"  (score {report.score:.2f}, confidence {report.confidence:.2f}, risk {report.risk:.0%})"
        if known
        else ""
    )
    click.echo(f"{printable(report.subject)}: {verdict}{figures}")
    if report.blocked:
        listed = report.lists and report.rule is None and report.blocked_until is None
        click.secho(
            f"  blocked {'while it is listed' if listed else _until(report.blocked_until)}", bold=True
        )
    for ban in report.bans:
        click.echo(printable(f"  ban on {ban.scope} for {ban.topic}, {_until(ban.until)}"))
        for cause in ban.causes:
            words = f": {cause.reason}" if cause.reason else ""
            click.echo(printable(f"    {who(cause.node, cause.name)}, {when(cause.time)}{words}"))
    for reason in report.reasons:
        click.echo(f"  {printable(reason)}")
    if report.test_job:
        click.echo(f"  {_ON_PROBATION}")
    click.echo(
        f"  model {report.model}, via {', '.join(report.via)}; own observations: {report.observations}"
    )


def print_witnesses(report: Report, most_witnesses: int | None) -> None:
    shown = report.witnesses[:most_witnesses]
    if shown:
        click.echo()
        print_table(
            ["witness", "says", "dealings", "last", "weight", "why"],
            [
                [
                    who(each.node, each.name),
                    each.value,
                    each.observations,
                    (when(each.time) or "")[:10],
                    each.weight,
                    each.reason if each.used else f"left out: {each.reason}",
                ]
                for each in shown
            ],
        )
    if rest := report.witnesses[len(shown) :]:
        left_out, weight = sum(not each.used for each in rest), sum(each.weight for each in rest)
        click.echo(f"and {len(rest)} more ({left_out} left out), weighing {weight:.3f} together")


def _until(end: float | None) -> str:
    return "with no end" if end is None else f"until {when(end)}"
