import pytest

from tests.daemons import wait_until
from tests.testnet.real_daemons.testnets import running, seen, witnesses
from trustd.testnet.processes.plans import Plan

EARLY = {f"service:early-{number}": 1.0 for number in range(6)}
LATE = {f"service:late-{number}": float(number % 2) for number in range(6)}


def test_under_frep_a_friend_added_by_hand_is_refused_for_lying_and_not_deleted(tmp_path):
    plans = [
        Plan("judge", friends={"honest": 1.0, "liar": 1.0}),
        Plan("honest", outcomes=seen(LATE)),
        Plan("liar", "liar", outcomes=seen(LATE)),
    ]
    with running(tmp_path, plans, model="frep") as net:
        liar, honest = net.id("liar"), net.id("honest")
        assert not net.tnl("judge")[liar].suspended
        *tried, untried = LATE
        assert net.ask("judge", untried, model="frep").verdict == "unknown"

        for subject in tried:
            net.ask("judge", subject, via="tnl")
            net.observe("judge", {subject: LATE[subject]})

        entries = net.tnl("judge")
        assert (entries[liar].source, entries[liar].suspended, entries[liar].effective_weight) == (
            "hand",
            True,
            0,
        )
        assert not entries[honest].suspended and entries[honest].credibility > 0.7
        (punished,) = net.events("judge", "liar", "punished")
        assert "with its vote on service:late-" in punished.detail and punished.evidence["ticket"]
        assert punished.detail in net.cli("judge", "events")
        assert not net.events("judge", "honest", "punished")

        answer = net.ask("judge", untried, model="frep")
        assert answer.verdict == "trust" and not witnesses(answer)[liar].used
        # The judge no longer answers it either.
        net.befriend("liar", "judge")
        assert net.ask("liar", "service:anything", via="tnl").asked == 0


def test_a_place_won_by_merit_is_lost_by_misconduct(tmp_path):
    # A part-time liar tells the truth about some subjects, and so can earn a place first.
    truths = {f"service:{number}": 1.0 for number in range(60)}
    with running(tmp_path, [Plan("judge"), Plan("liar", "part-time", outcomes=seen(truths))]) as net:
        liar = net.id("liar")
        said = {subject: witnesses(net.ask("judge", subject, via="flood"))[liar].value for subject in truths}
        net.observe("judge", dict([each for each in said.items() if each[1] == 1][:5]))
        assert net.tnl("judge")[liar].source == "merit"

        net.observe("judge", {subject: 1.0 for subject, value in said.items() if value == 0})
        assert liar not in net.tnl("judge")
        log = [(event.kind, event.detail.split(",")[0]) for event in net.events("judge", "liar")]
        assert log.index(("tnl-added", "entered by merit")) < log.index(("tnl-removed", "dropped out"))
        assert "punished" in dict(log)


def test_a_whitewasher_comes_back_under_a_new_key_and_gains_no_voice(tmp_path):
    plans = [
        Plan("judge", friends={"honest": 1.0, "washer": 1.0}, outcomes=seen(EARLY)),
        Plan("honest", outcomes=seen(LATE)),
        Plan("washer", "whitewasher", {"judge": 1.0}, seen(EARLY | LATE)),
    ]
    with running(tmp_path, plans) as net:
        old = net.members["washer"]
        net.client("judge").ask_many(list(EARLY), via="tnl")
        new = wait_until(lambda: net.folder.members()[2].id != old.id and net.folder.members()[2])
        assert (new.pid, new.home, new.listen, new.api) == (old.pid, old.home, old.listen, old.api)
        assert net.tnl("judge")[old.id].suspended

        def heard_again():
            report = net.ask("judge", "service:late-1", via="flood")
            return len(report.witnesses) >= 3 and report

        report = wait_until(heard_again)
        reborn = [each for each in report.witnesses if each.node not in (old.id, net.id("honest"))]
        assert {each.value for each in reborn} == {0.0}
        assert sum(each.weight for each in reborn) < witnesses(report)[net.id("honest")].weight / 4
        assert report.verdict == "trust"


@pytest.fixture(scope="module")
def framed(tmp_path_factory):
    plans = [
        Plan("judge", friends={"victim": 1.0, "forger": 1.0}, outcomes=seen(EARLY)),
        Plan("victim", outcomes=seen(EARLY | LATE)),
        Plan("forger", "forger", {"victim": 1.0}),
        Plan("accuser", "false-feedback", {"judge": 1.0, "victim": 1.0}),
    ]
    with running(tmp_path_factory.mktemp("framed"), plans, upkeep_interval=1) as net:
        wait_until(lambda: net.peer("judge", "victim").true_authored > 3)
        yield net


def assert_unharmed(net):
    victim = net.peer("judge", "victim")
    assert victim.false_authored == 0 and victim.credibility > 0.7
    assert victim.in_tnl and not victim.refused and not victim.equivocated


def test_a_forged_ticket_hurts_only_the_forger(framed):
    def caught():
        framed.ask("judge", "service:late-1", via="tnl")
        return framed.events("judge", "forger", "forgery")

    assert wait_until(caught)[0].evidence.keys() == {"ticket", "proof"}
    assert framed.tnl("judge")[framed.id("forger")].suspended
    report = framed.ask("judge", "service:late-1", via="tnl")
    assert report.verdict == "trust" and witnesses(report)[framed.id("victim")].value == 1
    assert_unharmed(framed)


def test_false_feedback_is_logged_against_its_sender_and_changes_nothing_else(framed):
    events = wait_until(lambda: framed.events("judge", "accuser", "false-feedback"))
    # It sends each piece twice, and once more with a proof of its own making.
    assert len({event.evidence["ticket"] for event in events}) == len(events)
    assert_unharmed(framed)
