from trustd.testnet.experiments.report import Options
from trustd.testnet.experiments.runner import load_experiment


def test_only_the_friend_who_differs_on_everything_is_suspended():
    report = load_experiment("honest-friends").run(Options(quick=True), lambda jobs: [job() for job in jobs])
    [table] = report.tables
    column = table.columns.index("suspended at the end, %")
    assert [row[column] for row in table.rows] == [0, 0, 0, 100] * 2
