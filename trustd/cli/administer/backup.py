"""`trustd backup` saves a node in one file."""

from pathlib import Path

import click

from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_json, printable
from trustd.store.backup import back_up
from trustd.store.errors import StoreError
from trustd.store.home import Home


@click.command("backup")
@click.argument("file", type=click.Path(dir_okay=False, readable=False, path_type=Path))
@click.option("--force", is_flag=True, help="Overwrite FILE if it exists.")
@home_option
@json_option
def backup_command(file: Path, force: bool, home: Home, as_json: bool) -> None:
    """Save a running or stopped node to FILE.

    FILE is a .tar.gz archive that holds the node's secret key: keep it private.
    """
    try:
        node = back_up(home, file, overwrite=force)
    except StoreError as error:
        raise click.ClickException(printable(str(error))) from error
    if as_json:
        print_json({"node": node, "file": file})
    else:
        click.echo(printable(f"Saved node {node} to {file}. It holds the secret key: keep it private."))
