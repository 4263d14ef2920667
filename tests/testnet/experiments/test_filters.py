import pytest
from msgspec.structs import replace

from trustd.testnet.experiments.catalog.filters import ATTACKS, EXPERIMENT, NOISES, matthews, measure
from trustd.testnet.experiments.report import Options

# Not the seed of the published figures.
SEED = 7


@pytest.mark.parametrize("attack", ATTACKS)
def test_dense_finds_the_liars_at_every_share(attack):
    for percent in range(10, 50, 5):
        assert measure(replace(ATTACKS[attack], percent=percent), "dense", 400, SEED).mcc >= 0.95


@pytest.mark.parametrize(
    "noise",
    [
        "uniform ±0.1",
        "uniform ±0.2",
        "Gaussian 0.1",
        "Gaussian 0.2",
        "Gaussian 0.1, 1 to 10",
        "Gaussian 0.1, 1 to 5",
    ],
)
def test_dense_spares_the_honest_whatever_their_noise(noise):
    for attack in ATTACKS.values():
        assert measure(replace(attack, noise=NOISES[noise]), "dense", 400, SEED).fpr < 0.02


@pytest.mark.parametrize("ratings", [2, 3, 4, 5, 8])
def test_dense_spares_a_few_honest_ratings(ratings):
    scenario = replace(ATTACKS["random opinions"], noise=NOISES["Gaussian 0.1"], ratings=ratings)
    assert measure(scenario, "dense", 400, SEED).fpr < 0.02


def test_the_published_filter_drops_many_honest_ratings():
    assert 0.35 < measure(ATTACKS["bad-mouthing"], "smoothing-factor", 400, SEED).fpr < 0.5


@pytest.mark.parametrize(
    ("counts", "expected"),
    [((3, 0, 0, 27), 1), ((0, 3, 27, 0), -1), ((0, 3, 0, 27), 0), ((6, 2, 1, 3), 0.4781)],
)
def test_matthews(counts, expected):
    assert matthews(*counts) == pytest.approx(expected, abs=1e-4)


def test_a_seed_replays_the_report():
    def report(seed):
        return EXPERIMENT.run(Options(seed=seed, quick=True), lambda jobs: [job() for job in jobs])

    first = report(1)
    assert first == report(1) != report(2)
    assert all(len(row) == len(table.columns) for table in first.tables for row in table.rows)
