import aiohttp
import pytest
from click.testing import CliRunner

from tests.daemons import daemon_in_process, eventually
from trustd.cli.main import main
from trustd.protocol.records import Signed
from trustd.testnet.overview import MAX_SAMPLES, Overview, Timeline, open_overview
from trustd.testnet.processes.folder import Folder, Member


@pytest.fixture
async def testnet(tmp_path):
    """An honest node, a liar, and a node that is down."""
    async with daemon_in_process(tmp_path / "honest") as honest:
        address = honest.runtime.peering.address
        async with daemon_in_process(tmp_path / "liar", bootstrap=(address,)) as liar:
            ids = {"honest": honest.runtime.node.id, "liar": liar.runtime.node.id, "silent": "0" * 40}
            folder = Folder(tmp_path)
            folder.record([Member(role, ids[role], role, str(tmp_path / role), "", "", 0) for role in ids])
            await eventually(honest.runtime.peering.peers)
            yield folder, honest.runtime.node, liar.runtime.node


async def test_only_the_views_of_honest_nodes_count(testnet):
    folder, honest, liar = testnet
    overview = Overview(folder, folder.members())
    await overview.sample()
    for judge, judged in ((honest, liar), (liar, honest)):
        judge.witnesses.credibility.note(judged.id, "false_authored", Signed(b"", b"", b""), 9)
    await overview.sample()
    await overview.sample()

    slandered, caught, down = overview.view.nodes
    assert caught.history[0] == 0.5 and caught.history[-1] < 0.25 and caught.refused_by == [honest.id]
    assert slandered.credibility is None and not slandered.refused_by
    assert caught.up and not down.up
    assert [each.by for each in overview.view.events] == [honest.id]


async def test_the_view_wants_a_session_and_its_own_origin(testnet):
    async with open_overview(testnet[0]) as link:
        url, code = link.split("/ui/#code=")
        async with aiohttp.ClientSession(url) as http:
            assert (await http.get("/overview")).status == 401
            secret = (await (await http.post("/ui/session", json={"secret": code})).json())["secret"]
            signed = {"Authorization": f"Bearer {secret}"}
            assert len((await (await http.get("/overview", headers=signed)).json())["nodes"]) == 3
            for foreign in ({"Host": "rebound.example"}, {"Origin": "http://127.0.0.1:1"}):
                assert (await http.get("/overview", headers=signed | foreign)).status == 403


def test_a_long_timeline_stays_bounded_and_even_from_its_start_to_now():
    timeline = Timeline()
    for second in range(20_000):
        timeline.add(second, {})
    times = [moment for moment, _ in timeline.samples]
    assert (times[0], times[-1]) == (0, 19_999) and MAX_SAMPLES / 2 <= len(times) <= MAX_SAMPLES
    assert max(map(int.__sub__, times[1:], times)) < 4 * 20_000 / len(times)


@pytest.mark.parametrize(("content", "message"), [(None, "there is no testnet"), ("{", "is damaged")])
def test_a_folder_without_a_testnet_gets_one_clear_line(tmp_path, content, message):
    if content:
        (tmp_path / "testnet.json").write_text(content)
    result = CliRunner().invoke(main, ["ui", "--testnet", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 1 and message in result.output
