"""What needs the operator's attention, for the status, the dashboard and the doctor alike."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence

from trustd.client.replies import Bridge, Finding, Friend, Status
from trustd.client.sentences import ago, called, joined
from trustd.trust.evidence import DAY

LONG_AWAY = 3 * DAY
_PLAIN_NAME = re.compile(r"[^\W\d][\w.-]*")
"""One that a shell and a command take as it is."""
_ON_A_CLONE = (
    "Stop one of the two, and give it a new home if you need both; then restart the other. "
    "If the other is not yours, run `trustd key revoke`."
)


def attention(status: Status, friends: Sequence[Friend]) -> list[Finding]:
    """The problems first."""
    found = [*_of_node(status), *_of_friends(status, friends), *_of_sources(status)]
    return sorted(found, key=lambda each: each.level != "problem")


def _of_node(status: Status) -> Iterator[Finding]:
    if status.storage_trouble is not None:
        advice = (
            "After a full disk it carries on by itself once there is room; "
            "for damage see docs/reference/storage.md."
        )
        yield Finding("storage", "problem", status.storage_trouble, advice)
    if status.clone_seen is not None:
        detail = "this node's key has been seen running in another place too"
        yield Finding("clone", "problem", detail, _ON_A_CLONE)
    if not status.online and (status.tnl or status.net.bootstrap):
        detail = "this node is offline, so no news arrives"
        yield Finding("peers", "problem", detail, "`trustd doctor` says why.")
    if status.unplaced:
        detail = (
            f"{status.unplaced + status.unpublished:,} of your reports wait to be published for strangers"
        )
        advice = (
            "Their holders are away, or have had their 20,000 a day from this address. "
            "Friends get them all the same, and the node keeps trying."
        )
        yield Finding("publishing", "hint", detail, advice)
    if status.dry_run:
        advice = "When the bans look right, run `trustd config set dry_run false` and restart."
        yield Finding("dry-run", "hint", "a dry run: only your own blocks are enforced", advice)


def _of_friends(status: Status, friends: Sequence[Friend]) -> Iterator[Finding]:
    if not friends and not status.anchors:
        advice = "Run `trustd invite --friend NAME`, or `trustd join` with a friend's invitation."
        yield Finding("tnl", "hint", "you have no friends here yet", advice)
    for dispute in status.disputes:
        detail = f"the key of {called(dispute.node, dispute.name)} is in dispute; claimed by "
        advice = "Ask its owner for their ID, and run `trustd key accept ID`."
        yield Finding("friends", "problem", detail + ", ".join(dispute.claimants), advice)
    bearers = Counter(each.name for each in friends if each.name)
    for name in (name for name, count in bearers.items() if count > 1):
        advice = "Rename one: `trustd tnl add ID --name NAME`."
        yield Finding("friends", "hint", f"{bearers[name]} friends are called {name}", advice)
    for each in friends:
        name = called(each.node, each.name)
        word = name if bearers[name] == 1 and _PLAIN_NAME.fullmatch(name) else called(each.node)
        if each.standing in ("suspended", "refused"):
            state = f"suspended on {joined(each.topics)}" if each.topics else "refused"
            advice = f"`trustd events --subject {word}` says why; `trustd pardon {word}` ends it."
            yield Finding("friends", "hint", f"{name} is {state}", advice)
        elif each.standing == "expelled":
            yield Finding("friends", "hint", f"{name} was expelled", f"Run `trustd tnl remove {word}`.")
        elif status.online and each.last_seen and each.last_seen < status.time - LONG_AWAY:
            detail = f"{name} was last seen {ago(each.last_seen, status.time)}"
            yield Finding("friends", "hint", detail, "Ask its owner whether it still runs.")


def _of_sources(status: Status) -> Iterator[Finding]:
    for bridge in status.bridges:
        if bridge.state != "working":
            yield _of_bridge(bridge, status.time)
    if not any(each.enforces for each in status.bridges):
        advice = "Unless a program of yours asks this node itself, connect one: `trustd bridge --help`."
        yield Finding("bridges", "hint", "no bridge enforces the bans", advice)
    for stale in (each for each in status.lists if each.error):
        advice = "Try `trustd lists update`, or remove it if its source is gone."
        yield Finding("lists", "hint", f"the list {stale.name} stays as it was: {stale.error}", advice)


def _of_bridge(bridge: Bridge, now: float) -> Finding:
    if bridge.state == "failing":
        detail = f"the bridge to {bridge.name} fails: {bridge.error}"
        return Finding("bridges", "problem", detail, "It keeps trying, and leaves its bans as they are.")
    what = "was stopped" if bridge.state == "stopped" else "was last heard from"
    advice = f"Start it again, or run `trustd bridge forget {shlex.quote(bridge.name)}`."
    return Finding(
        "bridges", "problem", f"the bridge to {bridge.name} {what} {ago(bridge.heard, now)}", advice
    )
