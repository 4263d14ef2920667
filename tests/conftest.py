import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def launch(tmp_path):
    """Starts `trustd run` processes, named by their homes, and ends them with the test."""
    from tests.daemons import DaemonProcess

    started = []

    def start(name, *flags, **settings):
        started.append(DaemonProcess(tmp_path / name, *flags, **settings))
        return started[-1]

    yield start
    for daemon in started:
        daemon.kill()


@pytest.fixture
async def daemon(tmp_path):
    from tests.daemons import daemon_in_process

    async with daemon_in_process(tmp_path / "home") as running:
        yield running
