import pytest

pytest.register_assert_rewrite("tests.compatibility.versions")

from tests.compatibility.versions import RELEASES, Network  # noqa: E402


@pytest.fixture(scope="session", params=RELEASES, ids=lambda version: version.name)
def release(request):
    version = request.param
    assert version.python.exists(), "`make test-compatibility` installs the releases"
    imported = version.run("-c", "import trustd; print(trustd.__file__)")
    assert imported.startswith(str(version.python.parent.parent)), "the release runs other code than its own"
    return version


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as daemons:
        yield daemons
