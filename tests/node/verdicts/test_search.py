import pytest

from tests.node.scenarios import hear, subscribe, tell
from trustd.node.verdicts.search import KEPT_FOR
from trustd.protocol.errors import InvalidInputError
from trustd.testnet.simulator import simulate
from trustd.trust.evidence import HOUR


async def scopes(node, text=""):
    found = await node.verdicts.search.find(text, "", 100)
    assert found.matching == len(found.entries)
    return [each.scope.removeprefix("ip:") for each in found.entries]


async def node_with_bans(sim):
    me, friend = sim.add(), sim.add()
    sim.link(me, friend)
    await me.witnesses.tnl.add(friend.id, 1.0, "Seedbox")
    await tell(sim, me, ["ip:44.0.0.7"], 0.0, ago=3 * HOUR, topic="ssh", reason="Guessed passwords")
    await tell(sim, friend, ["ip:44.0.0.70"], 0.0, ago=2 * HOUR, topic="ssh", reason="scanned ports")
    await tell(sim, friend, ["ip:44.0.1.0/24"], 0.0, ago=HOUR, topic="smtp", reason="spam")
    await tell(sim, me, ["ip:44.0.0.8"], 1.0)
    await hear(me, friend)
    await me.rules.put("2001:db8::/32", "block", "scrapers", None)
    return me, friend


def test_words_and_addresses_find_bans_and_rules_newest_first():
    async def scenario(sim):
        me, friend = await node_with_bans(sim)
        for text, expected in {
            "": ["2001:db8::/32", "44.0.1.0/24", "44.0.0.70", "44.0.0.7"],
            "44.0.0.": ["44.0.0.70", "44.0.0.7"],
            "44.0.0.7": ["44.0.0.7"],
            "ip:44.0.1.9": ["44.0.1.0/24"],
            "44.0.0.64/26": ["44.0.0.70"],
            "44.0.1.128/25": ["44.0.1.0/24"],
            "2001:DB8:0::1": ["2001:db8::/32"],
            "GUESSED": ["44.0.0.7"],
            "scrapers": ["2001:db8::/32"],
            "seed": ["44.0.1.0/24", "44.0.0.70"],
            "seed ssh": ["44.0.0.70"],
            "44.0.0.8": [],
        }.items():
            assert await scopes(me, text) == expected, text
        await me.witnesses.tnl.add(friend.id, 1.0, "office")
        assert await scopes(me, "seed") == []
        (entry,) = (await me.verdicts.search.find("office spam", "", 1)).entries
        assert [(cause.name, cause.reason) for cause in entry.bans[0].causes] == [("office", "spam")]
        assert entry.until == entry.bans[0].until

    simulate(scenario, 1)


def test_an_allow_or_a_list_changes_what_is_found():
    async def scenario(sim):
        me, _ = await node_with_bans(sim)
        assert await scopes(me, "ssh") == ["44.0.0.70", "44.0.0.7"]
        await me.rules.put("44.0.0.0/27", "allow", "", None)
        assert await scopes(me, "ssh") == ["44.0.0.70"]
        await subscribe(me, "drop", "44.0.0.0/24")
        (entry,) = (await me.verdicts.search.find("44.0.0.99", "", 9)).entries
        assert (entry.scope, entry.lists) == ("ip:44.0.0.99", ["drop"])
        assert await scopes(me, "44.0.0.9") == []
        await me.rules.remove("44.0.0.0/27")
        await sim.sleep(2 * KEPT_FOR)
        assert not me.verdicts.search._cards
        assert await scopes(me, "ssh") == ["44.0.0.70", "44.0.0.7"]

    simulate(scenario, 1)


def test_pages_neither_skip_nor_repeat_while_bans_come_and_go():
    async def scenario(sim):
        me, banned = sim.add(), [f"ip:44.0.{number}.1" for number in range(25)]
        await tell(sim, me, banned, 0.0, ago=HOUR)
        seen, after = [], ""
        while after is not None:
            page = await me.verdicts.search.find("", after, 5)
            seen, after = seen + [each.scope for each in page.entries], page.next
            await me.forget(seen[-1])
            await tell(sim, me, [f"ip:44.1.0.{len(seen)}"], 0.0)
        assert seen == sorted(banned)

    simulate(scenario, 1)


@pytest.mark.parametrize(("text", "after"), [("", "ip:44.0.0.1"), ("", "nan x"), ("a b c d e f g h i", "")])
def test_a_bad_search_is_refused(text, after):
    async def scenario(sim):
        with pytest.raises(InvalidInputError):
            await sim.add().verdicts.search.find(text, after, 5)

    simulate(scenario, 1)
