"""The five rating filters under the attacks of Jichkar and Chandak, and under harder ones."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import floor, sqrt
from random import Random
from statistics import fmean
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from trustd.testnet.experiments.report import Cell, Experiment, Line, Options, Plot, Report, Spread, Table
from trustd.trust.evidence import clamp
from trustd.trust.filters import SCREENS

TRIALS = 400
QUICK_TRIALS = 10
PERCENTS = (0, 10, 15, 20, 25, 30, 35, 40, 45)
OFFSETS = (0.1, 0.2, 0.4, 0.8)
OFFSET_PERCENTS = (10, 20, 30, 40)
SAMPLE_SIZES = (3, 5, 10, 30, 100)


class Noise(Struct, frozen=True):
    """How honest ratings scatter around the truth. With `levels`, they are rounded to that many."""

    shape: Literal["uniform", "gaussian", "coin"] = "uniform"
    width: float = 0.1
    levels: int | None = None

    def rating(self, truth: float, rng: Random) -> float:
        if self.shape == "coin":
            return float(rng.random() < truth)
        error = rng.gauss(0, 1) if self.shape == "gaussian" else rng.uniform(-1, 1)
        value = clamp(truth + self.width * error)
        return value if self.levels is None else round(value * (self.levels - 1)) / (self.levels - 1)


class Scenario(Struct, frozen=True):
    """A liar picks one of the ranges in `lies`, and a rating in it."""

    truth: float
    lies: tuple[tuple[float, float], ...] = ()
    percent: int = 0
    noise: Noise = Noise()
    ratings: int = 30


class Accuracy(Struct, frozen=True):
    """Means over the trials. A positive is a dropped rating. Without liars only `fpr` is defined."""

    mcc: float | None
    fpr: float
    fnr: float | None


Results = Mapping[Scenario, Mapping[str, Accuracy]]

ATTACKS = {
    "bad-mouthing": Scenario(0.9, ((0.0, 0.3),)),
    "ballot stuffing": Scenario(0.3, ((0.8, 1.0),)),
    "random opinions": Scenario(0.5, ((0.1, 0.2), (0.8, 1.0))),
}
# Liars who know of the filters, and leave no gap between themselves and the honest.
SMEAR = Scenario(0.9, ((0.0, 0.8),))
NOISES = {
    "uniform ±0.05": Noise("uniform", 0.05),
    "uniform ±0.1": Noise("uniform", 0.1),
    "uniform ±0.2": Noise("uniform", 0.2),
    "uniform ±0.4": Noise("uniform", 0.4),
    "Gaussian 0.05": Noise("gaussian", 0.05),
    "Gaussian 0.1": Noise("gaussian", 0.1),
    "Gaussian 0.2": Noise("gaussian", 0.2),
    "Gaussian 0.1, 1 to 10": Noise("gaussian", 0.1, 10),
    "Gaussian 0.1, 1 to 5": Noise("gaussian", 0.1, 5),
    "0 or 1": Noise("coin"),
}
PAPER_CLAIMS = (
    "The paper: smoothing-factor has MCC 1, FPR 0 and FNR 0 up to 40%; iterative is exact below 30%; "
    "control-chart has FPR 0 and its MCC falls to 0 by 45%; quartile's FNR grows fast above 20%."
)


def matthews(caught: int, missed: int, wronged: int, spared: int) -> float:
    """MCC, with the paper's rule that a denominator of 0 is 1."""
    product = (caught + wronged) * (caught + missed) * (spared + wronged) * (spared + missed)
    return (caught * spared - wronged * missed) / sqrt(product or 1)


def measure(scenario: Scenario, screen: str, trials: int, seed: int) -> Accuracy:
    """One filter in one scenario. With the same seed, every filter meets the same ratings."""
    rng = Random(f"{seed} {scenario}")
    liars = floor(scenario.ratings * scenario.percent / 100 + 0.5)
    honest = scenario.ratings - liars
    outcomes = []
    for _ in range(trials):
        lies = [rng.uniform(*rng.choice(scenario.lies)) for _ in range(liars)]
        truths = [scenario.noise.rating(scenario.truth, rng) for _ in range(honest)]
        kept = SCREENS[screen](lies + truths, None)
        outcomes.append((sum(kept[:liars]), sum(kept[liars:])))
    fpr = fmean(1 - spared / honest for _, spared in outcomes)
    if not liars:
        return Accuracy(None, fpr, None)
    mcc = fmean(matthews(liars - missed, missed, honest - spared, spared) for missed, spared in outcomes)
    return Accuracy(mcc, fpr, fmean(missed / liars for missed, _ in outcomes))


def run(options: Options, spread: Spread) -> Report:
    trials = QUICK_TRIALS if options.quick else TRIALS
    attacks = {
        name: [replace(attack, percent=percent) for percent in PERCENTS]
        for name, attack in {**ATTACKS, "smear": SMEAR}.items()
    }
    offsets = {
        # The truth is 0.1 so that the greatest offset still fits on the scale.
        f"offset {offset}": [Scenario(0.1, ((offset, offset + 0.2),), percent) for percent in OFFSET_PERCENTS]
        for offset in OFFSETS
    }
    by_share = attacks | offsets
    noisy = {
        name: [
            replace(attack, percent=percent, noise=noise)
            for attack in ATTACKS.values()
            for percent in (0, 30)
        ]
        for name, noise in NOISES.items()
    }
    sized = {
        str(size): [
            replace(attack, percent=percent, ratings=size)
            for attack in ATTACKS.values()
            for percent in (0, 30)
        ]
        for size in SAMPLE_SIZES
    }
    scenarios = list(dict.fromkeys(s for rows in (by_share | noisy | sized).values() for s in rows))
    measured = spread([partial(_measure_all, scenario, trials, options.seed) for scenario in scenarios])
    results = dict(zip(scenarios, measured, strict=True))
    tables = [
        _share_table("MCC", by_share, results, f"Means of {trials} trials of 30 ratings. {PAPER_CLAIMS}"),
        _share_table("FPR", by_share, results, "The share of honest ratings that were dropped."),
        _share_table("FNR", by_share, results, "The share of lies that were kept."),
        _dense_table("honest noise", noisy, results),
        _dense_table("ratings", sized, results),
    ]
    return Report(tables, [_plot(name, by_share[name], results) for name in (*ATTACKS, "offset 0.2")])


def _measure_all(scenario: Scenario, trials: int, seed: int) -> dict[str, Accuracy]:
    return {screen: measure(scenario, screen, trials, seed) for screen in SCREENS}


def _share_table(
    metric: str, attacks: Mapping[str, Sequence[Scenario]], results: Results, note: str
) -> Table:
    rows: list[list[Cell]] = []
    for name, scenarios in attacks.items():
        for scenario in scenarios:
            cells = [getattr(accuracy, metric.lower()) for accuracy in results[scenario].values()]
            if None not in cells:
                rows.append([name, scenario.percent, *cells])
    return Table(f"{metric} of each filter", ["attack", "liars %", *SCREENS], rows, note)


def _dense_table(varied: str, groups: Mapping[str, Sequence[Scenario]], results: Results) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            max(results[scenario]["dense"].fpr for scenario in scenarios if not scenario.percent),
            *(results[scenario]["dense"].mcc for scenario in scenarios if scenario.percent),
        ]
        for name, scenarios in groups.items()
    ]
    note = "FPR with no liars, the worst at the three true values; then MCC with 30% liars."
    return Table(f"The dense filter by {varied}", [varied, "FPR", *ATTACKS], rows, note)


def _plot(name: str, scenarios: Sequence[Scenario], results: Results) -> Plot:
    lines = []
    for screen in SCREENS:
        points = {s.percent: mcc for s in scenarios if (mcc := results[s][screen].mcc) is not None}
        lines.append(Line(screen, list(points), list(points.values())))
    return Plot(name.capitalize(), "liars (%)", "mean MCC", lines)


EXPERIMENT = Experiment("MCC, FPR and FNR of the five rating filters, by attack and share of liars", run)
