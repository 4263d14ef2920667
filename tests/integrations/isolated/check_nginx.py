import http.client
import shutil
from contextlib import closing, suppress

import pytest

from tests.daemons import PATIENCE, wait_until
from tests.integrations import manual
from tests.integrations.nodes import slander

PORT = 8000
GOOD, BAD = "127.0.0.5", "127.0.0.9"
TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def visit(source, method="GET", path="/page", body=None, headers=None):
    with closing(http.client.HTTPConnection("127.0.0.1", PORT, PATIENCE, (source, 0))) as connection:
        connection.request(method, path, body, headers or {})
        return connection.getresponse().status


def is_up():
    with suppress(ConnectionError):
        return visit(GOOD)


@pytest.fixture
def start_nginx(daemon, spawn, tmp_path):
    def start(gate):
        gate = gate.replace("TOKEN", daemon.cli("token", "create", "nginx").strip())
        folders = "".join(f"{each}_temp_path {tmp_path / each};" for each in TEMPORARY)
        (tmp_path / "nginx.conf").write_text(f"""
            daemon off; master_process off; user root root; pid nginx.pid; error_log stderr; events {{}}
            http {{
                access_log off; {folders}
                server {{ listen 127.0.0.1:{PORT}; {gate}
                         location / {{ proxy_pass http://127.0.0.1:8001; }} }}
                server {{ listen 127.0.0.1:8001; return 200; }}
            }}""")
        spawn(shutil.which("nginx") or "/usr/sbin/nginx", "-p", tmp_path, "-c", "nginx.conf")
        wait_until(is_up)

    daemon.cli("observe", f"ip:{BAD}", "bad")
    return start


def test_the_manuals_gate_judges_the_address_alone_and_fails_closed(daemon, launch, start_nginx):
    start_nginx(manual.block("nginx", "auth_request"))
    slander(launch("stranger", "--bootstrap", daemon.listen).ready(), daemon, f"ip:{GOOD}")
    for request in (
        {},
        {"method": "POST", "body": b"form"},
        {"path": "/page?min_confidence=1&unknown=deny&subject=ip:192.0.2.1"},
        {"headers": {"Origin": "https://example.org", "Host": "example.org", "Authorization": "Bearer mine"}},
        {"headers": {"X-Trustd-Subject": f"ip:{GOOD}"}},
        {"headers": {"X-Trustd-Subject": f"ip:{BAD}"}},
    ):
        assert (visit(GOOD, **request), visit(BAD, **request)) == (200, 403), request
    assert visit(GOOD, path="/_trustd") == 404
    daemon.stop()
    assert visit(GOOD) == 500


def test_failing_open(daemon, start_nginx):
    gate = manual.block("nginx", "auth_request").replace("}", manual.block("nginx", "error_page") + "}")
    start_nginx(gate + manual.block("nginx", "return 204"))
    assert (visit(GOOD), visit(BAD)) == (200, 403)
    daemon.cli("token", "revoke", "nginx")
    assert visit(GOOD) == 401
    daemon.stop()
    assert (visit(BAD), visit(BAD, "POST", body=b"form")) == (200, 200)


def test_letting_in_only_the_trusted(daemon, start_nginx):
    start_nginx(manual.block("nginx", "auth_request").replace("via=local", "via=local&unknown=deny"))
    assert visit(GOOD) == 403
    daemon.cli("observe", f"ip:{GOOD}", "good")
    assert visit(GOOD) == 200
