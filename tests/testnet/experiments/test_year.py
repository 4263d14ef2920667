import pytest

from trustd.testnet.experiments.catalog.year import run
from trustd.testnet.experiments.report import Options


@pytest.mark.integration  # It takes most of a minute.
def test_the_quick_year_loses_no_ban_and_its_traffic_does_not_grow():
    months, summary = run(Options(quick=True), lambda jobs: [job() for job in jobs]).tables
    measured = dict(summary.rows)
    assert [row[0] for row in months.rows] == ["1", "2", "3", "4", "5", "last days"]
    assert measured["bans due at the months' ends"] > 10_000
    assert measured["of those, missing"] == measured["bans that should have gone"] == 0
    assert measured["traffic, MiB a day: month 5 over month 2"] <= 1.2
    # A quick month has ten days, so the second is no steady state: withdrawals last for 30.
    assert measured["signatures a day: month 5 over month 2"] <= 1.3
    assert 1 <= measured["tickets that the new friend fetched, over the live ones"] <= 1.5
