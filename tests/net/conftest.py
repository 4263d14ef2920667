import pytest

from tests.net.nodes import Nodes


@pytest.fixture
async def nodes():
    started = Nodes()
    yield started
    await started.close()
