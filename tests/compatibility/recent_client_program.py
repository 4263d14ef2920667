"""An application of the second release, run by a release's Python: `PROGRAM sync|async HOME GUESTS_HOME`.

It makes the calls that `client_program.py` could not, and fails on the first wrong reply.
"""

import asyncio
import inspect
import sys
import time

import trustd
from trustd.integrations.blocklist import Blocklist

BAD = "ip:192.0.2.7"
HEARD_OF = "ip:192.0.2.8"
"""The test has had a friend complain of it."""


async def result(value):
    return await value if inspect.isawaitable(value) else value


async def bans(client):
    report = await result(client.ask(HEARD_OF, topic="sshd"))
    ((cause,),) = [ban.causes for ban in report.bans]
    assert (report.blocked, cause.name, cause.reason) == (True, "friend", "guessed"), report
    when = int(time.time()) - 60
    assert await result(client.observe(BAD, "bad", topic="smtp", reason="spam", lasts=600, time=when))
    assert (await result(client.ask(BAD))).blocked_until == when + 600
    assert await result(client.forget(BAD, "sshd")) == 0
    assert await result(client.forget(BAD, "smtp")) == 1


async def rules(client, blocklist):
    """The bridges follow the blocklist in this way."""
    blocklist.refresh()
    await result(client.block("198.51.100.0/30", "scanner", time.time() + 600))
    assert [each.text for each in blocklist.refresh().added] == ["198.51.100.0-198.51.100.3"]
    await result(client.allow(HEARD_OF))
    assert [each.text for each in blocklist.refresh().removed] == ["192.0.2.8"]
    await result(client.remove_rule(HEARD_OF))
    assert [each.reason for each in await result(client.rules())] == ["scanner"]


async def friends(client, guest):
    status = await result(client.status())
    made = await result(client.invite("guest", own_name="host", lasts=600, address=status.net.listen))
    joined = await result(guest.join(made.invitation))
    assert (joined.node, joined.state, joined.mutual) == (status.id, "linked", True), joined
    await result(client.invite("unwanted", address=status.net.listen))
    assert await result(client.revoke_invitation("unwanted")) == 1
    assert {each.state for each in await result(client.invitations())} == {"used", "revoked"}
    assert (await result(client.add_friend("5f" * 20, "far", 0.5))).weight == 0.5
    await result(client.remove_friend("5f" * 20))
    assert {each.name for each in await result(client.friends())} == {"friend", "guest"}


async def main(manner, home, guests_home):
    kind = {"sync": trustd.Client, "async": trustd.AsyncClient}[manner]
    client, guest = kind(home), kind(guests_home)
    await bans(client)
    await rules(client, Blocklist(trustd.Client(home)))
    await friends(client, guest)
    if manner == "async":
        await asyncio.gather(client.close(), guest.close())


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
