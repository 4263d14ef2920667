"""`trustd config` shows and changes the node's settings."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
import msgspec
from msgspec.structs import astuple

from trustd.cli.groups import ShowsByDefault
from trustd.cli.home_option import home_option
from trustd.cli.output import json_option, print_json, print_result, print_table, printable
from trustd.client import endpoints, replies
from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.daemon.configuration import check_addresses, configure_home
from trustd.daemon.settings_file import SettingsFile
from trustd.node.settings import ENVIRONMENT_PREFIX, REMEMBERED, Settings, checked_settings, from_text
from trustd.protocol.errors import InvalidInputError
from trustd.store.errors import StoreError
from trustd.store.home import Home


@click.group(cls=ShowsByDefault)
def config() -> None:
    """Show each setting with its source, or set one."""


@config.command()
@click.argument("name", required=False)
@json_option
@home_option
def show(home: Home, name: str | None, as_json: bool) -> None:
    """Show the running daemon's settings, or those of the next start. This is the default."""
    with _explained():
        running = home.in_use()
        found = (
            Client(home.path).call(endpoints.CONFIG)
            if running
            else replies.Configuration.of(*astuple(configure_home(home, os.environ, {})))
        )
        shown = [each for each in found.settings if name is None or each.name == _known(name)]
    if as_json:
        print_json({"settings": shown, "running": running})
    else:
        rows = [[each.name, json.dumps(each.value, ensure_ascii=False), each.source] for each in shown]
        print_table(["setting", "value", "source"], rows)


@config.command("set")
@click.argument("name")
@click.argument("value")
@json_option
@home_option
def set_value(home: Home, name: str, value: str, as_json: bool) -> None:
    """Write a setting to trustd.toml. A list's values have commas between them."""
    with _explained():
        name = _known(name)
        settings = checked_settings({name: from_text(name, value)}, "the command")
        check_addresses(settings)
        _write(home, name, msgspec.to_builtins(settings)[name], as_json)


@config.command()
@click.argument("name")
@json_option
@home_option
def unset(home: Home, name: str, as_json: bool) -> None:
    """Take a setting out of trustd.toml."""
    with _explained():
        _write(home, _known(name), None, as_json)


def _known(name: str) -> str:
    name = name.strip().replace("-", "_")
    if name not in Settings.__struct_fields__:
        checked_settings({name: ""}, "the command")  # It fails, and suggests a name.
    return name


def _write(home: Home, name: str, value: Any, as_json: bool) -> None:
    home.create()
    SettingsFile(home.settings_file).set(name, value)
    said = f"{name} is not set in {home.settings_file}" if value is None else f"{name} = {json.dumps(value)}"
    if value is None and name in REMEMBERED:
        said += "; the home keeps the value that it last ran with"
    if os.environ.get(variable := ENVIRONMENT_PREFIX + name.upper()):
        said += f"; but {variable} outranks the file"
    print_result(
        {"name": name, "value": value}, as_json, said + "; restart the daemon to use it" * home.in_use()
    )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (InvalidInputError, StoreError, TrustdError) as error:
        raise click.ClickException(printable(str(error))) from None
