"""`trustd id` prints this node's ID."""

import click

from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_json, printable
from trustd.store.errors import StoreError
from trustd.store.home import Home


@click.command("id")
@json_option
@home_option
def show_id(home: Home, as_json: bool) -> None:
    """Print this node's ID, which friends add to their TNL. The daemon need not be running."""
    try:
        identity = home.read_identity()
    except StoreError as error:
        raise click.ClickException(printable(str(error))) from None
    if as_json:
        print_json({"id": identity.id, "public_key": identity.public_key.hex()})
    else:
        click.echo(identity.id)
