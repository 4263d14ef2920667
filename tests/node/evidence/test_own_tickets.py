"""Two renewals under one number must be the same bytes in every release, or they prove an equivocation.

So the bytes here are never made anew. If a change of `TicketBody` breaks them, change `renewed` instead.
"""

import pytest

from trustd.node.evidence.own_tickets import renewed
from trustd.trust.evidence import DAY

ISSUED = 1_800_000_000.5
SUBJECT = "af69703a3139382e35312e3130302e37"
FIRST = "cf1a3185c51f4aef71 cb41dad27480200000"
TEN_DAYS_ON = "cf1a3185c51f4aef7b cb41dad5c040000000"
"""Each is a number and a date."""
TIME, ZERO = "cb41dad27480200000", "cb0000000000000000"
SUMMARY = f"9901 {TIME} {ZERO * 4} cb3fe0000000000000 cb3fb999999999999a cb40c3880000000000"
TOPICS = f"9198 a3737368 01 {TIME} {ZERO * 2} {TIME} cb4178b82000000000 a56775657373"
GOLDEN = {
    "with a topic": (
        f"98 {SUBJECT} {FIRST} {SUMMARY} c2 {TOPICS} ce6b49d201 00",
        f"98 {SUBJECT} {TEN_DAYS_ON} {SUMMARY} c2 {TOPICS} ce6b49d201 00",
    ),
    "of the first release": (
        f"95 {SUBJECT} {FIRST} {SUMMARY} c3",
        f"98 {SUBJECT} {TEN_DAYS_ON} {SUMMARY} c3 90 00 c0",
    ),
}


@pytest.mark.parametrize("ticket", GOLDEN)
def test_a_renewal_is_the_same_bytes_at_any_hour_and_by_any_steps(ticket):
    first, later = map(bytes.fromhex, GOLDEN[ticket])
    assert renewed(first, ISSUED + 10 * DAY) == renewed(first, ISSUED + 10.9 * DAY) == later
    assert renewed(renewed(first, ISSUED + 3.5 * DAY), ISSUED + 10.2 * DAY) == later
    assert renewed(first, ISSUED + 0.9 * DAY) is renewed(first, ISSUED - DAY) is None
