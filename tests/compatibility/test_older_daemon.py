"""Today's commands and clients, with the first release's daemon still running after an upgrade."""

import asyncio
import json
import re
from dataclasses import replace

import pytest

from tests.compatibility.versions import HERE, TODAY, Commands, Network, needs_node, run_javascript
from trustd import AsyncClient, Client, TrustdError
from trustd.client import calls, endpoints

pytestmark = pytest.mark.compatibility

OLDER = re.compile(r"the running daemon is older than this .*: restart it")


@pytest.fixture(scope="module")
def daemon(first, tmp_path_factory):
    with Network(tmp_path_factory.mktemp("older")) as network:
        yield network.start(first, "node")


@pytest.mark.parametrize(
    "command", ["friends", "blocklist", "lists list", "invite --friend ben", "key rotate", "config show"]
)
def test_a_newer_command_asks_for_a_restart(daemon, command):
    assert OLDER.search(Commands(TODAY, daemon.home).text(*command.split(), status=1))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("rules remove 192.0.2.7", "there is no rule"),
        ("token revoke app", "there is no token"),
        ("cluster leave", "in no cluster"),
    ],
)
def test_a_missing_entry_is_not_put_down_to_age(daemon, command, words):
    said = Commands(TODAY, daemon.home).text(*command.split(), status=1)
    assert words in said and "older" not in said


@pytest.mark.parametrize(
    "command",
    [
        "observe ip:192.0.2.7 bad --topic ssh",
        "forget ip:192.0.2.7 --topic ssh",
        "ask ip:192.0.2.7 --topic ssh",
        "blocklist --format cidr --topic ssh",
        "token create app --report",
    ],
)
def test_a_newer_field_asks_for_a_restart_and_changes_nothing(daemon, command):
    daemon.complain("ip:192.0.2.7")
    before = daemon.get("/v1/observations"), daemon.get("/v1/tokens")
    assert OLDER.search(Commands(TODAY, daemon.home).text(*command.split(), status=1))
    assert (daemon.get("/v1/observations"), daemon.get("/v1/tokens")) == before


async def test_the_async_client_forgets_no_more_than_it_was_asked_to(daemon):
    daemon.complain("user:a")
    async with AsyncClient(daemon.home) as client:
        with pytest.raises(TrustdError, match=OLDER):
            await client.forget("user:a", "ssh")
        assert await client.forget("user:a") == 1


def test_each_parameter_that_a_release_would_ignore_has_a_probe_that_tells(release, network):
    paths = network.start(release, "node").get("/openapi.json")["paths"]

    def described(route):
        return paths.get(route.path, {}).get(route.method.lower())

    ignored = {
        (route, name)
        for route in endpoints.ALL.values()
        if described(route) and not route.has_body
        for name in route.takes.__struct_fields__
        if name not in [each["name"] for each in described(route)["parameters"]]
    }
    refused = {
        (route, name)
        for route, later in calls.LATER_PARAMETERS.items()
        for name, probe in later.items()
        if not described(probe)
    }
    # The one command that sends this picks out the subject itself.
    assert refused == ignored - {(endpoints.OBSERVATIONS, "subject")}


def test_commands_that_can_do_without_a_route_still_do(daemon):
    today = Commands(TODAY, daemon.home)
    assert today.json("status")["id"] == daemon.id
    said = today.text("stop", status=1)
    assert "older release" in said and str(daemon.process.pid) in said


@pytest.mark.parametrize(
    ("route", "status"),
    [(endpoints.INVITATIONS, 404), (replace(endpoints.STATUS, method="PUT"), 405)],
    ids=["route", "method"],
)
async def test_both_python_clients_ask_for_a_restart_and_keep_the_status(daemon, route, status):
    with pytest.raises(TrustdError, match=OLDER) as blocking:
        await asyncio.to_thread(Client(daemon.home).call, route)
    async with AsyncClient(daemon.home) as client:
        with pytest.raises(TrustdError, match=OLDER) as awaited:
            await client.call(route)
    assert [(type(each.value), each.value.status) for each in (blocking, awaited)] == [
        (TrustdError, status)
    ] * 2


@needs_node
def test_the_javascript_client_does_too(daemon):
    printed = run_javascript("later_routes.mjs", HERE.parent.parent / "clients/js", daemon)
    failures = [(status, bool(OLDER.match(message))) for status, message in json.loads(printed)]
    assert failures == [(404, True), (405, True), (404, False)]
