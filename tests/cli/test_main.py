import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

import click
import pytest
from click.testing import CliRunner

from trustd import cli
from trustd.cli.main import main


def test_the_help_fits_a_screen_and_names_every_command():
    lines = CliRunner().invoke(main, ["--help"]).output.splitlines()
    assert (len(lines) <= 24, max(map(len, lines)) <= 80) == (True, True)
    defined = [
        each
        for module in pkgutil.walk_packages(cli.__path__, "trustd.cli.")
        for each in vars(import_module(module.name)).values()
        if isinstance(each, click.Command) and each is not main
    ]
    nested = {each for group in defined for each in getattr(group, "commands", {}).values()}
    assert {each.name for each in defined if each not in nested} <= set(re.findall(r"\w+", " ".join(lines)))
    assert all(main.get_command(None, name).name == name for name in main.list_commands(None))


def test_the_version_is_the_packages():
    assert CliRunner().invoke(main, ["--version"]).output == f"trustd, version {version('trustd')}\n"


@pytest.mark.parametrize(
    ("module", "spared"),
    [
        ("main", "msgspec trustd.client"),
        ("everyday.ask", "nacl aiohttp rich statistics trustd.trust.pipeline"),
    ],
)
def test_a_command_loads_only_what_it_needs(module, spared):
    script = f"import sys, trustd.cli.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(spared.split()).isdisjoint(loaded)


def test_a_mistyped_command_gets_a_suggestion():
    result = CliRunner().invoke(main, ["obsreve", "service:printer", "good"])
    assert result.exit_code == 2
    assert "No such command 'obsreve'. Did you mean 'observe'?" in result.output


def test_a_command_that_resembles_none_gets_no_suggestion():
    result = CliRunner().invoke(main, ["xyzzy"])
    assert result.exit_code == 2
    assert result.output.endswith("No such command 'xyzzy'.\n")
