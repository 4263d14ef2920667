"""`trustd stop` stops the daemon, and waits until it has ended."""

import time
from collections.abc import Callable

import click

from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_result, printable
from trustd.client import endpoints
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.store.errors import StoreError
from trustd.store.home import Home

PATIENCE = 30.0
_POLL = 0.02


@click.command()
@json_option
@home_option
def stop(home: Home, as_json: bool) -> None:
    """Stop the daemon, and wait until it has saved everything and ended.

    Bridges keep the bans that they hold. A service starts again at the next boot.

    \b
    Example:
      trustd stop && trustd run
    """
    try:
        _stop(home)
    except StoreError as error:
        raise click.ClickException(printable(str(error))) from None
    print_result({"stopped": True}, as_json, "stopped")


def _stop(home: Home) -> None:
    # Not by a signal: the process ID in the lock may be a container's, or an embedding program's.
    wait_for(lambda: not home.in_use() or home.read_endpoint() is not None)  # It may be starting.
    try:
        Client(home.path, timeout=PATIENCE).call(endpoints.STOP)
    except TrustdError as error:
        cause = "that daemon is of an older release" if error.status == 404 else str(error)
        raise StoreError(f"{cause}; it is {home.holder()}" if home.in_use() else cause) from None
    if not wait_for(lambda: not home.in_use()):
        raise StoreError(f"the daemon has not ended after {PATIENCE:.0f} seconds; it is {home.holder()}")


def wait_for(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL)
    return True
