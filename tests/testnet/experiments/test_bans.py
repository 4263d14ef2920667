import json
from random import Random

import pytest
from click.testing import CliRunner

from trustd.cli.research.experiment import experiment
from trustd.testnet.experiments.bans.bounds import warnings, with_length
from trustd.testnet.experiments.bans.fifth import FRIEND, good_addresses
from trustd.testnet.experiments.bans.history import Attack, make_history, read_history
from trustd.testnet.experiments.bans.play import play, sample_times
from trustd.testnet.experiments.report import ExperimentError
from trustd.trust.bans import USUAL_LENGTH
from trustd.trust.evidence import DAY, HOUR

NOON = 1_774_958_400  # 31 March 2026


def folder_with(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_text(f"address,time\n192.0.2.1,{NOON}\n")
    (tmp_path / "b.csv").write_bytes(text.encode(encoding))
    return tmp_path


def test_only_a_friends_earlier_ban_that_is_still_in_force_prevents_an_attack():
    history = [
        Attack(0, "a", "ip:192.0.2.1"),
        Attack(0, "a", "ip:192.0.2.2"),
        Attack(0, "a", "ip:192.0.2.3"),
        Attack(0, "b", "ip:192.0.2.3"),  # at the same moment
        Attack(HOUR, "a", "ip:192.0.2.4"),
        Attack(DAY, "b", "ip:192.0.2.1"),  # prevented
        Attack(DAY, "a", "ip:192.0.2.4"),  # its own ban
        Attack(2 * DAY, "b", "ip:192.0.2.1"),  # prevented, but by its own ban too
        Attack(8 * DAY, "b", "ip:192.0.2.2"),  # too late
        Attack(9 * DAY, "b", "ip:192.0.2.4"),  # prevented, since it had returned
    ]
    outcome = play(history, 1)
    assert (outcome.prevented, outcome.by_friends_alone) == ({5, 7, 9}, {5, 9})
    assert [at for at, age in enumerate(warnings(history)) if age < 7 * DAY] == [5, 7]
    assert with_length(history, USUAL_LENGTH, sample_times(history))[0] == outcome.prevented


def test_the_arithmetic_agrees_with_the_run():
    history = make_history(Random(1), 9, 8)
    history += [Attack(9 * DAY + host, "operator-a", f"ip:2001:db8::{host}") for host in range(1, 4)]
    outcome = play(history, 1)
    arithmetic = with_length(history, USUAL_LENGTH, sample_times(history))
    assert outcome.prevented and arithmetic[0] == outcome.prevented
    assert arithmetic[1][:-1] == outcome.sizes["operator-a"][:-1]


def test_a_friend_who_lies_about_everything_is_suspended_by_all():
    history = [Attack(0, "a", "ip:192.0.2.1"), Attack(3 * DAY, "b", "ip:192.0.2.1")]
    outcome = play(history, 1, "hostile", good_addresses(history, 20))
    assert set(outcome.first_suspended) == {("a", FRIEND), ("b", FRIEND)}


def test_the_command_reports_each_operator_and_all(tmp_path):
    folder = folder_with(tmp_path, f"address,time\n192.0.2.1,{NOON + 3600}\n192.0.2.9,{NOON + 3600}\n")
    arguments = ["bans", f"--bans={folder}", "--quick", "--json", "--jobs=1", f"--out={tmp_path / 'out'}"]
    result = CliRunner().invoke(experiment, arguments, catch_exceptions=False)
    rows = json.loads(result.stdout)["report"]["tables"][0]["rows"]
    assert [row[:3] for row in rows] == [["a", 1, 0], ["b", 2, 50], ["all", 3, pytest.approx(100 / 3)]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"2001:DB8::1,{NOON + 60}", "utf-8-sig"),
        ("Our bans\r\nTime;IP;Jail\r\n31.03.2026 12:01;2001:db8::1;ssh\r\n\r\n", "utf-16"),
        ("address,time\n2001:db8::1,31 Mar 2026 12:01", "utf-8"),
        (f"# address\ttime\n2001:db8::1\t{NOON + 60}000\n", "utf-8"),
    ],
)
def test_files_are_read_as_people_save_them(tmp_path, text, encoding):
    assert read_history(folder_with(tmp_path, text, encoding))[1:] == [Attack(60, "b", "ip:2001:db8::1")]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "line 1: no bans"),
        (f"192.0.2.300,{NOON}", "line 2: '192.0.2.300' is not an IP address"),
        (f"192.0.2.1,{NOON}\n192.0.2.2", "line 3: '192.0.2.2' is not 'address,time'"),
        ("192.0.2.1,soon", "line 2: 'soon' is not a Unix time"),
        ("192.0.2.1,01/04/2026", "line 2: .* the day or the month first; save it"),
        ("192.0.2.1,0", "line 2 is 20,544 days before .*a.csv: line 2"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, rows, message):
    with pytest.raises(ExperimentError, match=f"b.csv: {message}") as caught:
        read_history(folder_with(tmp_path, f"address,time\n{rows}"))
    assert " --" not in str(caught.value)


def test_sharing_takes_two(tmp_path):
    with pytest.raises(ExperimentError, match="two or more"):
        read_history(tmp_path)
