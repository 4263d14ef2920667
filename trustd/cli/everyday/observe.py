"""`trustd observe` reports how a dealing went."""

from typing import Any

import click

from trustd.cli.connect import DURATION, UNIT, hint, with_client
from trustd.cli.names import Names
from trustd.cli.output import json_option, note, print_json, printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.trust.evidence import NEUTRAL
from trustd.trust.topics import MAX_LASTS

_WORDS = {"good": 1.0, "bad": 0.0}


def _value(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None or text.lower() in _WORDS:
        return _WORDS[text.lower()] if text else None
    try:
        return UNIT.convert(text, parameter, context)
    except click.BadParameter:
        raise click.BadParameter(f"{text!r} is not good, bad or a number from 0 to 1") from None


@click.command()
@click.argument("subject")
@click.argument("value", metavar="good|bad|0..1", required=False, callback=_value)
@click.option(
    "--topic", metavar="NAME", help="What it was about, such as sshd.  [default: the subject's kind]"
)
@click.option("--reason", default="", help="Why it went badly, in a line that your friends will read.")
@click.option(
    "--for",
    "lasts",
    type=DURATION,
    help="How long a ban should last, such as 4h.  [default: 7d, more for those who return]",
)
@click.option("--accuracy", type=UNIT, help="In place of a value: how right the result was.")
@click.option("--duration", type=DURATION, help="How long the dealing took.")
@click.option("--expected-duration", type=DURATION, help="How long it should have taken.")
@click.option("--cost", type=UNIT, help="What it cost, from nothing to a great deal.")
@click.option("--sensitivity", type=UNIT, default=0.5, help="How much hung on it.")
@click.option("--time", type=DURATION, metavar="UNIX-SECONDS", help="When it happened, if not now.")
@click.option("--private", is_flag=True, help="Never let it leave this node.")
@json_option
@with_client
def observe(client: Client, subject: str, value: float | None, as_json: bool, **details: Any) -> None:
    """Say how a dealing with SUBJECT went. Your friends hear of it, and a bad one may become a ban.

    SUBJECT is an address, a range, a friend's name, or kind:value. `trustd forget` takes it back.

    \b
    Examples:
      trustd observe 203.0.113.7 bad --topic sshd --reason "guessed passwords"
      trustd observe service:printer good
    """
    if (value is None) == (details["accuracy"] is None):
        raise click.UsageError("give good, bad or a number from 0 to 1, or else --accuracy")
    if details["lasts"] is not None and not 0 < details["lasts"] <= MAX_LASTS:
        raise click.UsageError("--for is more than nothing and at most 364d; `trustd block` has no end")
    meant = Names(client).subject(subject)
    stored = client.call(endpoints.OBSERVE, requests.Outcome(meant, value, **details))
    if as_json:
        print_json(stored)
        return
    click.echo(f"stored an observation of {printable(subject)}")
    if value is not None and value < NEUTRAL and not details["private"]:
        with hint():
            if client.ask(meant, via="local").rule == "allow":
                note("You allow it here, but your friends may ban it. `trustd forget` takes the report back.")
