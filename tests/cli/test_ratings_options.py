import click
import pytest
from click.testing import CliRunner

from trustd.cli.ratings_options import ratings_argument, ratings_option


def run(decorator, *args, text=""):
    @click.command()
    @decorator
    @click.option("--own", default="kept")
    def command(ratings, own):
        click.echo(f"{own} {ratings and [(each.rater, each.subject, each.value) for each in ratings]}")

    return CliRunner().invoke(command, args, input=text)


def test_flags_reach_the_reader():
    flags = ["--scale=-10:10", "--rater-column=who", "--date-order=dmy", "--own=x"]
    result = run(ratings_argument, "-", *flags, text="to,who,value,date\nb,a,5,1/2/2024")
    assert result.output == "x [('a', 'b', 0.75)]\n"


def test_the_rater_can_be_optional():
    assert run(ratings_argument(rater_optional=True), "-", text="b,good").output == "kept [('', 'b', 1.0)]\n"


def test_the_file_can_be_optional():
    assert run(ratings_option).output == "kept None\n"
    assert run(ratings_option, "--ratings", "-", text="a,b,1").output == "kept [('a', 'b', 1.0)]\n"
    assert "--scale needs --ratings" in run(ratings_option, "--scale=1:5").stderr


def test_a_bad_file_is_a_message():
    result = run(ratings_argument, "-", text="a,b,1\na,b,\x1b[2J")
    assert result.exit_code == 1
    assert result.stderr.startswith(r"Error: standard input: line 2: the value '\x1b[2J'")


@pytest.mark.parametrize("scale", ["5", "5:1", "a:b", "0:inf", "nan:1", "1:2:3"])
def test_a_bad_scale_is_a_usage_error(scale):
    result = run(ratings_argument, "-", f"--scale={scale}")
    assert result.exit_code == 2
    assert "LOW below HIGH" in result.stderr
