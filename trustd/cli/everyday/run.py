"""`trustd run` runs the daemon."""

import os
from typing import Any

import click

from trustd.cli.home_option import home_option
from trustd.cli.output import printable
from trustd.daemon import lean
from trustd.store.home import Home


@click.command()
@home_option
@click.option(
    "--listen", metavar="HOST:PORT", help="Where peers reach this node, by UDP and TCP.  [default: [::]:7411]"
)
@click.option("--api", metavar="HOST:PORT", help="Where applications reach it.  [default: 127.0.0.1:7412]")
@click.option(
    "--bootstrap", metavar="HOST:PORT", multiple=True, help="A node to join through; repeat for more."
)
@click.option(
    "--network", metavar="NAME", help="Nodes of differently named networks do not mix.  [default: trustd]"
)
@click.option(
    "--closed/--open", default=None, help="Found a network that only the invited can enter, or open it again."
)
@click.option("--advertise", metavar="HOST:PORT", help="The address to give peers, behind a forwarded port.")
@click.option(
    "--profile", type=click.Choice(["standard", "edge"]), help="edge: few links, nothing stored for others."
)
@click.option("--share", type=click.Choice(["everyone", "tnl", "none"]), help="Who gets this node's tickets.")
@click.option("--log-level", type=click.Choice(["debug", "info", "warning", "error"]))
@click.option(
    "--set", "others", metavar="NAME=VALUE", multiple=True, help="Any other setting of trustd.toml."
)
def run(home: Home, others: tuple[str, ...], **flags: Any) -> None:
    """Run the daemon, until Ctrl-C or `trustd stop`. The first start creates its home, key and API token.

    The home remembers its network, whether that is closed, and --share.

    \b
    Examples:
      trustd run
      trustd run --closed --network ours
    """
    lean.import_libraries()
    from trustd.daemon.configuration import configure_home
    from trustd.daemon.process import START_ERRORS, run_until_stopped
    from trustd.node.settings import from_text

    for setting in others:
        name, equals, value = setting.partition("=")
        if not equals:
            raise click.BadParameter(f"{setting!r} is not NAME=VALUE", param_hint="--set")
        name = name.strip().replace("-", "_")
        flags[name] = from_text(name, value)
    try:
        run_until_stopped(home, configure_home(home, os.environ, flags))
    except START_ERRORS as error:
        raise click.ClickException(printable(str(error))) from None
