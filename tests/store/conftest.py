import pytest

from trustd.store.sqlite import SqliteStore


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trustd.db"


@pytest.fixture
async def open_store(path):
    """Opens the test's database, after closing the store that it opened before."""
    opened = []

    async def reopen(**options):
        if opened:
            await opened.pop().close()
        opened.append(await SqliteStore.open(path, **options))
        return opened[0]

    yield reopen
    for store in opened:
        await store.close()
