import aiohttp
import pytest


@pytest.fixture
async def http(daemon):
    async with aiohttp.ClientSession(
        daemon.url, headers={"Authorization": f"Bearer {daemon.token}"}
    ) as session:
        yield session
