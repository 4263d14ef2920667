import pytest

from trustd.client import endpoints

GUARDED = [route for route in endpoints.ALL.values() if route.access != "public"]


async def test_every_route_but_the_public_ones_wants_the_token(http):
    for route in GUARDED:
        for header in ("", "Bearer wrong", "Bearer é"):
            response = await http.request(route.method, route.path, headers={"Authorization": header})
            assert response.status == 401, route.path


async def test_a_read_only_token_asks_changes_nothing_and_can_be_revoked(http):
    token = (await (await http.post("/v1/tokens", json={"name": "reader"})).json())["token"]
    reader = {"Authorization": f"Bearer {token}"}
    assert (await http.get("/v1/trust?subject=user:a", headers=reader)).status == 200
    for route in GUARDED:
        if route.method != "GET" and route not in (endpoints.TRUST_MANY, endpoints.RANK):
            assert (await http.request(route.method, route.path, headers=reader)).status == 403, route.path
    assert (await http.get("/v1/observations", headers=reader)).status == 403

    nobody = {"Authorization": ""}
    assert (await http.get(f"/v1/blocklist?token={token}", headers=nobody)).status == 200
    assert (await http.get(f"/v1/status?token={token}", headers=nobody)).status == 401
    await http.delete("/v1/tokens?name=reader")
    assert (await http.get("/v1/trust?subject=user:a", headers=reader)).status == 401


async def test_a_reporting_token_reports_and_asks_and_does_nothing_else(http):
    made = await (await http.post("/v1/tokens", json={"name": "app", "report": True})).json()
    app, outcome = {"Authorization": f"Bearer {made['token']}"}, {"subject": "ip:192.0.2.7", "value": "bad"}
    assert (await http.post("/v1/observations", json=outcome, headers=app)).status == 201
    assert (await (await http.get("/v1/trust?subject=ip:192.0.2.7", headers=app)).json())["blocked"]
    for route in GUARDED:
        if route.access != "read" and route not in (endpoints.OBSERVE, endpoints.HEARTBEAT):
            assert (await http.request(route.method, route.path, headers=app)).status == 403, route.path
    assert [each["report"] for each in (await (await http.get("/v1/tokens")).json())["tokens"]] == [True]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "trustd:7412", "Origin": "http://site.example"},
        {"Origin": "http://site.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
async def test_another_site_is_refused_even_with_the_token(http, headers):
    for path in ("/v1/status", "/healthz"):
        assert (await http.get(path, headers=headers)).status == 403


@pytest.mark.parametrize("host", ["trustd:7412", "127.0.0.1.rebound.example:7412"])
async def test_another_host_name_is_let_in_only_with_a_valid_bearer_token(http, daemon, host):
    async def status(path, token):
        return (await http.get(path, headers={"Host": host, "Authorization": f"Bearer {token}"})).status

    assert await status("/v1/status", daemon.token) == 200
    assert await status("/v1/status", "wrong") == 401
    for path, token in [("/v1/status", ""), ("/healthz", ""), ("/healthz", "wrong"), ("/ui/", "wrong")]:
        assert await status(path, token) == 403


async def test_no_cache_may_keep_a_verdict(http):
    await http.post("/v1/observations", json={"subject": "ip:192.0.2.7", "value": 0})
    for subject, status in [("ip:192.0.2.7", 403), ("ip:192.0.2.8", 204)]:
        reply = await http.get("/v1/auth?via=local", headers={"X-Trustd-Subject": subject})
        assert (reply.status, reply.headers["Cache-Control"]) == (status, "no-store")


async def test_the_daemons_own_pages_are_let_in(http, daemon):
    assert (await http.get("/v1/status", headers={"Origin": daemon.url})).status == 200
    assert (await http.get("/v1/status", headers={"Host": "localhost:7412"})).status == 200
