import aiohttp
import pytest

from tests.daemons import daemon_in_process


@pytest.fixture
async def daemon(tmp_path):
    async with daemon_in_process(tmp_path / "home") as running:
        yield running


@pytest.fixture
async def http(daemon):
    async with aiohttp.ClientSession(
        daemon.url, headers={"Authorization": f"Bearer {daemon.token}"}
    ) as session:
        yield session
