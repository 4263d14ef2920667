"""`trustd ui` opens the dashboard of a node or a testnet."""

import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

import click

from trustd.api.dashboard import sessions
from trustd.cli.home_option import home_option
from trustd.cli.output import printable
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.store.errors import StoreError
from trustd.store.home import Home

_BROWSER_PATIENCE = 3.0
# In a process of its own, since `webbrowser` waits for some browsers to exit.
_OPEN = "import sys, webbrowser; sys.exit(not webbrowser.open(sys.stdin.read()))"


@click.command()
@click.option("--print", "only_print", is_flag=True, help="Print the link instead of opening a browser.")
@click.option(
    "--testnet",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Serve one view of all the nodes of this testnet, until Ctrl-C.",
)
@home_option
def ui(home: Home, only_print: bool, testnet: Path | None) -> None:
    """Open the dashboard in a browser, signed in."""
    try:
        if testnet is not None:
            asyncio.run(_serve(testnet, only_print))
        else:
            code = Client(home.path).call(sessions.NEW_CODE).secret
            _offer(sessions.sign_in_link(home.read_endpoint() or "", code), only_print)
    except (TrustdError, StoreError) as error:
        raise click.ClickException(printable(str(error))) from None


async def _serve(folder: Path, only_print: bool) -> None:
    from trustd.testnet.overview import open_overview
    from trustd.testnet.processes.folder import Folder, LaunchError

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        async with open_overview(Folder(folder)) as link:
            await asyncio.to_thread(_offer, link, only_print)
            click.echo("Ctrl-C ends this view, and leaves the testnet running.", err=True)
            await stop.wait()
    except LaunchError as error:
        raise click.ClickException(printable(str(error))) from None


def _offer(link: str, only_print: bool) -> None:
    if not only_print and _open_in_browser(link):
        click.echo("Opened the dashboard in your browser. If it does not appear, use --print.", err=True)
        return
    click.echo(f"Open this link within {sessions.CODE_LIFETIME / 60:.0f} minutes. It works once.", err=True)
    click.echo(printable(link))


def _open_in_browser(link: str) -> bool:
    # Without a screen `webbrowser` would pick a text browser, which cannot show the page.
    if sys.platform != "darwin" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        return False
    opener = subprocess.Popen(
        [sys.executable, "-I", "-c", _OPEN],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        opener.communicate(link.encode(), _BROWSER_PATIENCE)
    except subprocess.TimeoutExpired:
        return True
    return opener.returncode == 0
