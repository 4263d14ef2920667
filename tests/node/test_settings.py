import pytest
from click.testing import CliRunner

from trustd.cli.main import main
from trustd.node.settings import load_settings
from trustd.protocol.errors import InvalidInputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_outrank_the_environment_which_outranks_the_file(tmp_path, encoding):
    file = tmp_path / "trustd.toml"
    file.write_text('network = "file"\r\nshare = "tnl"\r\ncharacter = 0.1\r\n', encoding)
    environment = {"TRUSTD_NETWORK": "environment", "TRUSTD_CHARACTER": "0.9", "TRUSTD_BOOTSTRAP": "a:1, b:2"}
    settings = load_settings(file, environment, {"network": "flag", "share": None, "bootstrap": ()})
    assert (settings.network, settings.character, settings.share) == ("flag", 0.9, "tnl")
    assert settings.bootstrap == ("a:1", "b:2")


def test_the_edge_profile_changes_only_defaults(tmp_path):
    settings = load_settings(tmp_path / "none", {}, {"profile": "edge", "max_links": 5})
    assert (settings.min_links, settings.max_links) == (2, 5)


@pytest.mark.parametrize(
    ("text", "environment", "cause"),
    [
        ("share = ", {}, "line 1|end of document"),
        ("charcter = 1", {}, "did you mean character"),
        (f"max_tickets = {2**63}", {}, "max_tickets"),
        ('closed = true\nshare =\xa0"tnl"', {}, r"line 2.*share =\\xa0"),
        ('network = ""', {}, "a name of a-z.*network"),
        ("character = nan", {}, "character"),
        ("", {"TRUSTD_SHARE": "all"}, "environment.*share"),
    ],
)
def test_a_bad_setting_is_named_with_its_source(tmp_path, text, environment, cause):
    (tmp_path / "trustd.toml").write_text(text)
    with pytest.raises(InvalidInputError, match=cause):
        load_settings(tmp_path / "trustd.toml", environment, {})


@pytest.mark.parametrize("command", ["config show", "config set share tnl", "config unset share", "doctor"])
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("[" * 5000, "nested too deeply"),
        ("{a = " * 5000, "nested too deeply"),
        ("9" * 5000, "too many digits"),
    ],
    ids=["lists", "tables", "digits"],
)
def test_a_file_that_overwhelms_the_parser_is_explained(tmp_path, command, value, cause):
    (tmp_path / "trustd.toml").write_text(f"bootstrap = {value}")
    result = CliRunner().invoke(main, [*command.split(), "--home", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 1 and cause in " ".join(result.output.split())


def test_a_file_that_is_too_deep_only_for_editing_is_explained(tmp_path):
    (tmp_path / "trustd.toml").write_text(f"bootstrap = {'[' * 400}{']' * 400}")
    words = ["config", "set", "share", "tnl", "--home", str(tmp_path)]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 1 and "nested" in result.output
