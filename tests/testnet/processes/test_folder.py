import pytest

from trustd.testnet.processes.folder import Folder, LaunchError


def test_a_deeply_nested_manifest_is_called_damaged(tmp_path):
    (tmp_path / "testnet.json").write_text('{"a":' + "[" * 100_000)
    with pytest.raises(LaunchError, match=r"testnet\.json is damaged"):
        Folder(tmp_path).members()
