from functools import cache

import pytest

pytest.register_assert_rewrite("tests.compatibility.versions", "tests.compatibility.homes")

from tests.compatibility.versions import FIRST, RECENT, RELEASES, Network  # noqa: E402


@cache
def installed(version):
    assert version.python.exists(), "`make test-compatibility` installs the releases"
    imported = version.run("-c", "import trustd; print(trustd.__file__)")
    assert imported.startswith(str(version.python.parent.parent)), "the release runs other code than its own"
    return version


@pytest.fixture(scope="module", params=RELEASES, ids=lambda version: version.name)
def release(request):
    return installed(request.param)


@pytest.fixture(scope="module", params=RECENT, ids=lambda version: version.name)
def recent(request):
    """Each release but the first."""
    return installed(request.param)


@pytest.fixture(scope="module")
def first():
    return installed(FIRST)


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as daemons:
        yield daemons
