"""`trustd bridge` connects a firewall or a torrent client to the daemon."""

import click

from trustd.cli.connect import with_client
from trustd.cli.everyday.bridge import firewalls, torrents
from trustd.cli.output import printable
from trustd.client import endpoints, requests
from trustd.client.blocking import Client


@click.group(commands=[*firewalls.COMMANDS, *torrents.COMMANDS])
def bridge() -> None:
    """Connect a firewall or a torrent client: it refuses what is banned, and reports what it sees.

    \b
    Examples:
      trustd bridge fail2ban
      trustd bridge nftables --topic sshd
      trustd bridge qbittorrent --report
    """


@bridge.command()
@click.argument("name")
@with_client
def forget(client: Client, name: str) -> None:
    """Take a bridge that is gone for good off the status. The start of its NAME is enough."""
    known = [each.name for each in client.status().bridges]
    meant = [each for each in known if each.casefold().startswith(name.casefold())]
    if name not in known and len(meant) > 1:
        raise click.ClickException(printable(f"that may be {' or '.join(meant)}"))
    name = name if name in known or not meant else meant[0]
    client.call(endpoints.BRIDGE_FORGET, requests.AboutBridge(name))
    click.echo(printable(f"forgot the bridge to {name}"))
