"""The bridges' commands share these options and this main loop."""

import logging
import signal
from contextlib import suppress

import click

from trustd.cli.connect import DURATION
from trustd.cli.output import printable
from trustd.client.blocking import Client
from trustd.integrations.bridges.frame import Bridge, BridgeError, Rounds, SupersededError, forget
from trustd.integrations.liaison import checked_interval, log


def _checked(_context: click.Context, _option: click.Parameter, seconds: float) -> float:
    try:
        return checked_interval(seconds)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


interval_option = click.option(
    "--interval",
    type=DURATION,
    default="5s",
    show_default=True,
    callback=_checked,
    help="The pause between rounds.",
)
lift_option = click.option(
    "--lift", is_flag=True, help="Lift the bans that the bridge has made, and exit. Stop a running one first."
)


def serve(bridge: Bridge, client: Client, interval: float, lift: bool) -> None:
    """Run the bridge until it is told to stop, or else lift its bans."""
    if lift:
        try:
            click.echo(f"bans lifted: {bridge.lift()}")
        except BridgeError as error:
            raise click.ClickException(printable(str(error))) from None
        forget(client, bridge.title)
        return
    log.addHandler(_Lines())
    log.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        try:
            Rounds(bridge, client, interval).run()
        except SupersededError as error:
            raise click.ClickException(str(error)) from None


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A closed log must not stop the bans.
            click.echo(printable(record.getMessage()), err=True)
