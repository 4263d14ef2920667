import subprocess
import sys
import threading
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519, x25519

from trustd.store.files import write_private
from trustd.store.home import Home
from trustd.store.interface import StoreError


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "data" / "trustd")


def pem_of(key):
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def test_the_flag_outranks_the_environment_which_outranks_the_platform(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_DATA_HOME", raising=False)
    monkeypatch.setenv("TRUSTD_HOME", "~/chosen")
    assert Home.find(Path("here")).path == Path.cwd() / "here"
    assert Home.find(None).path == tmp_path / "chosen"
    monkeypatch.setenv("TRUSTD_HOME", "")
    assert Home.find(None).path.name == "trustd"
    assert Home.find(None).path.is_relative_to(tmp_path)


def test_a_first_start_makes_private_files_that_last(home):
    with home.lock():
        made = home.identity().id, home.api_token()
    assert (home.identity().id, home.api_token()) == (home.read_identity().id, home.read_api_token()) == made
    assert home.path.stat().st_mode & 0o777 == 0o700
    modes = {file.name: file.stat().st_mode & 0o777 for file in home.path.iterdir()}
    assert modes == {"lock": 0o600, "node.key": 0o600, "api.token": 0o600}


def test_reading_creates_nothing(home):
    for read in (home.read_identity, home.read_api_token):
        with pytest.raises(StoreError, match="no node has run"):
            read()
    assert (home.read_endpoint(), home.in_use(), home.path.exists()) == (None, False, False)


def test_the_key_is_standard_pkcs8(home):
    identity = home.identity()
    key = serialization.load_pem_private_key(home.key_file.read_bytes(), None)
    assert key.public_key().public_bytes_raw() == identity.public_key
    theirs = ed25519.Ed25519PrivateKey.generate()
    home.key_file.write_bytes(pem_of(theirs).replace(b"\n", b"\r\n"))
    assert home.identity().public_key == theirs.public_key().public_bytes_raw()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda pem: b"",
        lambda pem: pem[:60],
        lambda pem: pem[:60] + pem[64:],
        lambda pem: pem[:60] + b"\xff" + pem[61:],
        lambda pem: pem_of(x25519.X25519PrivateKey.generate()),
    ],
)
def test_a_damaged_key_is_reported_and_kept(home, spoil):
    home.identity()
    spoiled = spoil(home.key_file.read_bytes())
    home.key_file.write_bytes(spoiled)
    with pytest.raises(StoreError, match=r"node\.key is damaged"):
        home.identity()
    assert home.key_file.read_bytes() == spoiled


def test_no_new_key_is_made_beside_a_database(home):
    with home.lock():
        home.database_file.touch()
        with pytest.raises(StoreError, match="missing beside its database"):
            home.identity()
    assert not home.key_file.exists()


@pytest.mark.parametrize("content", [b"", b"\n", b"two\r\nlines", b"\xff"])
def test_a_token_that_cannot_be_a_header_is_refused(home, content):
    home.api_token()
    home.token_file.write_bytes(content)
    with pytest.raises(StoreError, match="holds no token"):
        home.api_token()


def test_a_new_owner_clears_the_old_endpoint_but_a_refused_one_does_not(home):
    home.write_endpoint("http://127.0.0.1:1")
    with home.lock():
        assert home.read_endpoint() is None
        home.write_endpoint("http://127.0.0.1:2")
        with pytest.raises(StoreError, match="in use"), home.lock():
            pass
        assert (home.read_endpoint(), home.in_use()) == ("http://127.0.0.1:2", True)
        home.clear_endpoint()
        assert home.read_endpoint() is None


def test_asking_whether_it_is_in_use_never_fails_a_start(home):
    done, answers = threading.Event(), set()

    def keep_asking():
        while not done.wait(0.00001):
            answers.add(home.in_use())

    asker = threading.Thread(target=keep_asking)
    asker.start()
    try:
        starts = 0
        while starts < 500 or len(answers) < 2:
            with home.lock():
                starts += 1
    finally:
        done.set()
        asker.join()


def test_a_file_in_the_way_is_a_clear_error(home):
    home.path.parent.touch()
    with pytest.raises(StoreError, match=r"cannot create the home .*: Not a directory"), home.lock():
        pass


def test_client_commands_load_nothing_heavy():
    code = "import sys, trustd.cli.home_option; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"asyncio", "sqlite3", "nacl", "cryptography", "msgspec", "structlog"} & set(loaded.split())


def test_a_python_without_hard_links_writes_once_all_the_same(tmp_path, monkeypatch):
    monkeypatch.delattr("os.link")
    write_private(tmp_path / "key", b"first", replace=False)
    with pytest.raises(FileExistsError):
        write_private(tmp_path / "key", b"second", replace=False)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"first"]
