import stat

import pytest
from click.testing import CliRunner

from tests.daemons import TRUSTD, DaemonProcess, wait_until
from tests.netns import Internet
from trustd.cli.main import main
from trustd.daemon.invitation import Invitation, parse_invitation
from trustd.node.settings import load_settings

NODE = "5f" * 20
INVITATION = f"trustd://127.0.0.1:1/club/{NODE}"


def join(home, *words, ok=True):
    result = CliRunner().invoke(main, ["join", *words, "--home", str(home)], catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result.output


def friends(node):
    return {each["node"]: each["name"] for each in node.json("tnl", "list")["entries"]}


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    daemon = DaemonProcess(tmp_path_factory.mktemp("invite") / "host", "--network", "club")
    try:
        daemon.invitation = daemon.ready().json("invite")["invitation"]
        yield daemon
    finally:
        daemon.kill()


def test_invite_prints_one_string_and_warns_apart_from_it(host):
    result = CliRunner().invoke(main, ["invite", "--home", str(host.home)])
    assert result.stdout == f"trustd://{host.listen}/club/{host.id}\n"
    assert "only from this host" in result.stderr
    assert "the daemon listens on 127.0.0.1" in host.cli("invite", "--address", "node.example:7411")
    assert "nobody can dial" in host.cli("invite", "--address", "0.0.0.0:7411", ok=False)
    assert "own invitation" in join(host.home, host.invitation, ok=False)


def test_a_node_that_never_ran_joins(host, launch, tmp_path):
    advice = join(tmp_path / "new", host.invitation, "--name", "ana")
    assert f"`trustd run --home {tmp_path / 'new'}`" in advice
    node = launch("new").ready()
    wait_until(lambda: node.status().online)
    assert node.status().network == "club" and friends(node) == {host.id: "ana"}


def test_a_running_node_joins_at_once_and_for_good(host, launch):
    node = launch("node", "--network", "club").ready()
    node.cli("tnl", "add", host.id, "--weight", "0.3")
    assert node.json("join", host.invitation)["state"] == "linked" and node.status().online
    assert node.json("tnl", "list")["entries"][0]["weight"] == 0.3
    settings = load_settings(node.home / "trustd.toml", {}, {})
    assert (settings.network, settings.bootstrap) == ("club", (host.listen,))
    assert "cannot join through 127.0.0.1:1" in node.cli("join", INVITATION, ok=False)
    assert friends(node).keys() == {host.id, NODE}


def test_a_lone_node_in_the_default_network_moves_at_once_and_for_good(host, launch):
    node = launch("node").ready()
    assert "linked" in node.cli("join", host.invitation)
    assert (node.status().network, node.status().net.listen) == ("club", node.listen)
    node.stop()
    node.launch().ready()
    wait_until(lambda: node.status().online)
    assert host.id in friends(node)


def test_a_node_of_another_network_is_left_alone_running_or_stopped(launch):
    node = launch("node", "--network", "work").ready()
    assert "belongs to the network 'work'" in node.cli("join", INVITATION, ok=False)
    assert not friends(node)
    node.stop()
    assert "belongs to the network 'work'" in node.cli("join", INVITATION, ok=False)
    assert not (node.home / "trustd.toml").exists()

    node.cli("join", INVITATION.replace("club", "work"))
    assert NODE in friends(node.launch().ready())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("# mine é", '# mine é\nnetwork = "club"\nbootstrap = ["127.0.0.1:1"]\n'),
        (
            "network = 'club' # ours\r\nbootstrap = [\r\n  'a:1', # Ana\r\n]\r\n",
            "network = 'club' # ours\r\nbootstrap = [\r\n  'a:1', # Ana\r\n  \"127.0.0.1:1\",\r\n]\r\n",
        ),
    ],
)
def test_what_the_operator_wrote_is_kept(tmp_path, before, after, encoding):
    real = tmp_path / "dotfile"
    real.write_bytes(before.encode(encoding))
    real.chmod(0o640)
    (tmp_path / "trustd.toml").symlink_to(real)
    for _ in range(2):
        join(tmp_path, INVITATION)
        assert real.read_bytes() == after.encode(encoding)
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


@pytest.mark.parametrize(
    ("written", "words", "message"),
    [
        ("network = 'trustd'", [INVITATION], "belongs to the network 'trustd'"),
        ("bootstrap = [", [INVITATION], "cannot read"),
        ("", [INVITATION, "--name", "x" * 65], "at most 64"),
        ("", [INVITATION[:-1]], "not a whole invitation"),
        ("", [INVITATION.replace("club", 'a"b')], "no network can have that name"),
        ("", [INVITATION.replace("127.0.0.1", "a\x1b[2J")], "not an address"),
        ("", [INVITATION.replace(":1/", ":0/")], "nobody can dial"),
        ("", [NODE], "trustd://HOST:PORT"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(tmp_path, written, words, message):
    (tmp_path / "trustd.toml").write_text(written)
    output = join(tmp_path, *words, ok=False)
    assert message in output and "\x1b" not in output
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"trustd.toml": written}


@pytest.mark.parametrize("address", ["192.0.2.7:7411", "[2001:db8::1]:7411", "straße.example:1"])
def test_an_invitation_survives_a_shell_and_a_mail(address):
    text = str(Invitation(address, "Club.1", NODE))
    assert "[" not in text
    expected = Invitation(address.replace("ß", "ss"), "Club.1", NODE)
    assert parse_invitation(f" <{text[:30]}\n{text[30:]}>.") == expected


@pytest.mark.integration
def test_a_friend_behind_nat_joins_a_first_node_and_the_doctor_sees_the_nat(launch):
    with Internet() as internet:
        server, laptop = internet.host(), internet.host_behind_nat()
        first = launch("first", "--listen", "[::]:7411", prefix=server.command())
        second = launch("second", "--listen", "[::]:7411", prefix=laptop.command())

        def run(space, node, *words):
            return space.run(*TRUSTD, *words, "--home", node.home, check=False)

        invitation = wait_until(lambda: run(server, first, "invite").stdout)
        assert invitation.startswith(f"trustd://{server.address}:7411/")
        wait_until(lambda: "private network" in run(laptop, second, "invite").stderr)
        assert "are linked" in run(laptop, second, "join", invitation).stdout
        wait_until(lambda: "behind NAT" in run(laptop, second, "doctor").stdout)
        assert run(laptop, second, "doctor").returncode == 0
        assert "peers cannot dial this node" in run(laptop, second, "invite").stderr
