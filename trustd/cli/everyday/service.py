"""`trustd service` has systemd run the daemon and its bridges."""

import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click
from click.core import ParameterSource

from trustd.cli.everyday.stop import wait_for
from trustd.cli.home_option import home_option
from trustd.cli.output import printable
from trustd.daemon.service import units
from trustd.daemon.service.manager import Manager, ServiceError
from trustd.protocol.errors import InvalidInputError
from trustd.store.errors import StoreError
from trustd.store.home import Home

_bridges_argument = click.argument(
    "bridges", metavar="[BRIDGE]...", nargs=-1, type=click.Choice(units.BRIDGES)
)
_scope_option = click.option(
    "--system/--user",
    default=lambda: os.geteuid() == 0,
    help="The system's service, or your own.  [default: --system for root]",
)


@click.group()
def service() -> None:
    """Have systemd run the daemon and its bridges, from now on and at each boot.

    \b
    Examples:
      trustd service install                      for your user
      trustd service install nftables fail2ban    as root, for the system
    """


@service.command()
@_bridges_argument
@_scope_option
@click.option("--move", is_flag=True, help="Move the node in --home to the system's service.")
@click.option("--print", "only_print", is_flag=True, help="Print the units, and change nothing.")
@home_option
def install(home: Home, bridges: tuple[str, ...], system: bool, move: bool, only_print: bool) -> None:
    """Install and start the daemon, and each BRIDGE: fail2ban, nftables, qbittorrent or transmission.

    The system's service runs sandboxed as the user trustd, in /var/lib/trustd, where root's commands find it.
    It takes its settings from `trustd config set`. Run this again after an upgrade.
    """
    if move and not system:
        raise click.UsageError("--move needs --system: your own service uses the home where it is")
    with _explained():
        manager = Manager(system, _callers_home(home) if system else home)
        if only_print:
            click.echo(
                "\n".join(f"# {name}\n{text}" for name, text in manager.texts(bridges).items()), nl=False
            )
            return
        for said in manager.install(bridges, move):
            click.echo(printable(said))
        _start(manager)
    click.echo(
        printable(f"The daemon is running in {manager.home.path}. See `{'sudo ' * system}trustd status`.")
    )


@service.command()
@_bridges_argument
@_scope_option
@home_option
def uninstall(home: Home, bridges: tuple[str, ...], system: bool) -> None:
    """Stop and remove the services, or only those of these bridges. The node's home stays."""
    with _explained():
        for said in Manager(system, home).uninstall(bridges):
            click.echo(printable(said))


def _start(manager: Manager) -> None:
    def is_up() -> bool:
        return manager.home.in_use() and manager.home.read_endpoint() is not None

    for name in manager.installed():
        manager.restart(name)
        wait_for(lambda: is_up() or manager.has_failed(units.DAEMON))
        if not is_up() or manager.has_failed(name):
            raise ServiceError(f"{name} did not start: `{manager.log_command(name)}` says why")


def _callers_home(home: Home) -> Home:
    """Under sudo, the node that was tried out is in the caller's home, and not in root's."""
    named = click.get_current_context().get_parameter_source("home") != ParameterSource.DEFAULT
    if not named and not home.key_file.exists():
        with suppress(KeyError):
            theirs = Home(Path(pwd.getpwnam(os.environ["SUDO_USER"]).pw_dir, ".local/share/trustd"))
            return theirs if theirs.key_file.exists() else home
    return home


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (InvalidInputError, ServiceError, StoreError, OSError) as error:
        raise click.ClickException(printable(str(error))) from None
