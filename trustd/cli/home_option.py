"""The `--home` option of every command that works on a node."""

from pathlib import Path

import click

from trustd.store.home import Home


def _find_home(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Home:
    # An unset shell variable must not come to mean the current folder, or the default node.
    if text == "":
        raise click.BadParameter("it is empty")
    return Home.find(None if text is None else Path(text))


home_option = click.option(
    "--home",
    metavar="DIR",
    type=click.Path(file_okay=False, readable=False),
    envvar="TRUSTD_HOME",
    show_envvar=True,
    callback=_find_home,
    help="The folder with the node's key, settings and database.",
)
