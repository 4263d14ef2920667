import pytest
from msgspec.structs import replace

from trustd.trust.agreement import CONTENT_KINDS, disagreement
from trustd.trust.evidence import DAY, MAX_TIME
from trustd.trust.summary import extend


def weight(kind, days=0.0, dealings=1):
    return disagreement(kind, extend(None, 0.0, days * DAY), replace(extend(None, 1.0, 0.0), count=dealings))


@pytest.mark.parametrize("kind", sorted(CONTENT_KINDS))
def test_content_cannot_be_both_good_and_bad(kind):
    assert weight(kind, days=5000) == 1


def test_an_address_counts_by_how_well_and_how_lately_it_was_checked():
    assert [weight("ip", dealings=count) for count in (1, 4, 100)] == [0.125, 0.5, 0.5]
    assert weight("ip", days=7, dealings=4) == weight("ip", days=-7, dealings=4) == 0.25
    assert weight("ip", days=MAX_TIME / DAY) > 0


def test_other_subjects_change_slowly():
    assert 1 == weight("user") > weight("user", days=7) > 0.95 > weight("user", days=700) > 0
