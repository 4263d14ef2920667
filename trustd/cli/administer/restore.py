"""`trustd restore` restores a node from a backup."""

from pathlib import Path

import click

from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_json, printable
from trustd.store.backup import restore
from trustd.store.errors import StoreError
from trustd.store.home import Home


@click.command("restore")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@home_option
@json_option
def restore_command(file: Path, home: Home, as_json: bool) -> None:
    """Bring back the node saved in FILE.

    The home must not hold a node already. Nothing is restored unless all of FILE is sound.
    """
    try:
        node, kept = restore(file, home)
    except StoreError as error:
        raise click.ClickException(printable(str(error))) from error
    if as_json:
        print_json({"node": node, "home": home.path, "kept": kept})
        return
    click.echo(printable(f"Restored node {node} to {home.path}."))
    for path in kept:
        click.echo(f"Kept the {path.name} that was already there.")
