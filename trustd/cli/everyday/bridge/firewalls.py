"""These `trustd bridge` commands connect fail2ban and nftables."""

from pathlib import Path

import click

from trustd.cli.connect import DURATION
from trustd.cli.everyday.bridge.serving import lift_option, serve
from trustd.cli.home_option import home_option
from trustd.cli.output import printable
from trustd.client.blocking import Client
from trustd.client.nft_script import SSH_PORTS
from trustd.client.sentences import span
from trustd.integrations.bridges.firewalls.fail2ban import Fail2ban
from trustd.integrations.bridges.firewalls.nftables import NftablesBridge, listed_table
from trustd.integrations.bridges.frame import BridgeError, forget
from trustd.integrations.liaison import MIN_INTERVAL
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical_topic
from trustd.store.errors import StoreError
from trustd.store.home import Home
from trustd.trust.evidence import DAY
from trustd.trust.topics import MAX_LASTS

MIN_TIMEOUT, MAX_TIMEOUT = 5.0, 30 * DAY
DELIVERY_PATIENCE = 10.0


@click.command(short_help="Drop the packets of banned addresses.")
@click.option(
    "--topic",
    metavar="NAME,...",
    help="Only the bans on these topics, such as the jail sshd. Your blocks always apply.",
)
@click.option(
    "--timeout",
    type=DURATION,
    default="1h",
    show_default=True,
    help="How long entries last at most, once the bridge or the daemon has stopped.",
)
@click.option(
    "--ssh-port",
    "ssh_ports",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    multiple=True,
    default=SSH_PORTS,
    show_default=True,
    help="A ban does not cut the sessions that are open to this port. May be repeated.",
)
@lift_option
@home_option
def nftables(topic: str | None, timeout: float, ssh_ports: tuple[int, ...], lift: bool, home: Home) -> None:
    """Drop the packets of the addresses on the blocklist, in the table `inet trustd`."""
    if not MIN_TIMEOUT <= timeout <= MAX_TIMEOUT:
        raise click.BadParameter("it is from 5s to 30d", param_hint="--timeout")
    try:
        topics = None if topic is None else ",".join(map(canonical_topic, topic.split(",")))
    except InvalidInputError as error:
        raise click.BadParameter(printable(str(error)), param_hint="--topic") from None
    try:
        listed_table()  # Waiting would bring neither nft nor the right to use it.
    except BridgeError as error:
        raise click.ClickException(printable(str(error))) from None
    client = Client(home.path)
    serve(NftablesBridge(client, topics, int(timeout), ssh_ports), client, MIN_INTERVAL, lift)


@click.command(short_help="Report fail2ban's bans.")
@click.option(
    "--for",
    "min_lasts",
    type=DURATION,
    help="Share each ban this long, if its bantime is shorter.  [default: as last time, at first 0]",
)
@click.option(
    "--config",
    type=click.Path(file_okay=False, path_type=Path),
    default="/etc/fail2ban",
    show_default=True,
    help="fail2ban's folder.",
)
@click.option("--print", "only_print", is_flag=True, help="Print the action, and change nothing.")
@click.option("--lift", is_flag=True, help="Remove the action. What it has reported stays.")
@home_option
def fail2ban(min_lasts: float | None, config: Path, only_print: bool, lift: bool, home: Home) -> None:
    """Have each of fail2ban's jails report its bans, the present ones too, and exit."""
    if only_print and lift:
        raise click.UsageError("give --print or --lift, not both")
    if min_lasts is not None and min_lasts > MAX_LASTS:
        raise click.BadParameter("it is at most 364d", param_hint="--for")
    program = Fail2ban(config)
    try:
        if lift:
            program.lift()
            forget(Client(home.path), "fail2ban")
            click.echo("fail2ban no longer reports its bans")
        elif only_print:
            click.echo(program.action_text(home.path, program.min_lasts(min_lasts)), nl=False)
        else:
            home.read_api_token()  # Root's own home is seldom the daemon's.
            _install(program, home, min_lasts)
    except (BridgeError, StoreError) as error:
        raise click.ClickException(printable(str(error))) from None


def _install(program: Fail2ban, home: Home, min_lasts: float | None) -> None:
    min_lasts = program.min_lasts(min_lasts)
    left_out = program.install(program.action_text(home.path, min_lasts))
    click.echo(printable(f"installed {program.action_file}"))
    least = f"and at least {span(min_lasts)}" if min_lasts else "unless --for gives more"
    click.echo(f"a shared ban lasts its jail's bantime, {least}")
    jails = program.running_jails()
    if not jails:
        click.echo("no jail is running: fail2ban will report once it starts one")
    present = {jail: program.bring_over(jail) for jail in jails}
    for jail, bans in present.items():
        waiting = program.waiting(jail, DELIVERY_PATIENCE if home.in_use() else 0.0)
        rest = f"; waiting for the daemon: {waiting}" if waiting else ""
        click.echo(printable(f"jail {jail} reports; present bans: {bans}{rest}"))
    for jail in left_out:
        advice = "to report after fail2ban's next start or reload, add a line `trustd.py` to its action"
        click.echo(printable(f"jail {jail}: {advice}"), err=True)


COMMANDS = [fail2ban, nftables]
