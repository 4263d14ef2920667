from click.testing import CliRunner

from trustd.cli.main import main


def test_the_help_gives_each_summary_in_full():
    result = CliRunner().invoke(main, ["--help"])
    commands = " ".join(result.output.partition("Commands:")[2].split())
    assert "can be trusted, and see why." in commands
    assert "..." not in commands


def test_a_mistyped_command_gets_a_suggestion():
    result = CliRunner().invoke(main, ["obsreve", "service:printer", "good"])
    assert result.exit_code == 2
    assert "No such command 'obsreve'. Did you mean 'observe'?" in result.output


def test_a_command_that_resembles_none_gets_no_suggestion():
    result = CliRunner().invoke(main, ["xyzzy"])
    assert result.exit_code == 2
    assert result.output.endswith("No such command 'xyzzy'.\n")
