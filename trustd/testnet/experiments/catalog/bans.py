"""How many attacks do friends' bans prevent, and what does one bad friend cost?"""

from collections.abc import Sequence
from functools import partial
from math import inf
from random import Random
from statistics import mean
from typing import get_args

from trustd.testnet.experiments.bans import fifth
from trustd.testnet.experiments.bans.bounds import warnings, with_length
from trustd.testnet.experiments.bans.history import Attack, make_history, operators_of, read_history
from trustd.testnet.experiments.bans.play import Outcome, play, sample_times
from trustd.testnet.experiments.report import Cell, Experiment, Options, Report, Spread, Table
from trustd.trust.bans import USUAL_LENGTH
from trustd.trust.evidence import DAY, HOUR

WEEK = 7 * DAY
LENGTHS = (4 * HOUR, DAY, 3 * DAY, 5 * DAY, USUAL_LENGTH, 14 * DAY, 30 * DAY)
BAD_FRIEND_DAYS = 7
GOOD_ADDRESSES = 1000
MANNERS: tuple[fifth.Manner, ...] = get_args(fifth.Manner)

_SHARING = """An attack is one ban. It is prevented if the node already blocked it on a friend's word.
Friends alone: no ban of the operator's own was in force too.
Week, ever: another operator had banned that address in the week before, or at any time before.
Kept: the share of the week's attacks that were prevented. The target is at least 90%.
Blocklists are counted in entries, once a day."""
_LENGTHS = """By arithmetic, not by nodes: each report arrives at once, and no IPv6 address is gathered.
As in the node, each doubling of an operator's bans of an address adds the length once more."""
_BAD_FRIEND = f"""The friend is made up, as are good addresses.
They pay each operator {fifth.VISITS_A_DAY} visits a day. One that is turned away leaves no good dealing.
The friend tells no lie until day {fifth.TURNS_AT / DAY:.0f}.
Careless: it bans the {fifth.MISTAKES} most frequent visitors about every 3 days, and one real attacker in 20.
Hostile: it bans each good address and its /24 for a year, and praises each attacker as soon as it is banned.
With cover: it also confirms one attacker in {fifth.COVER}, and leaves to the /24 those that a friend knows.
Good addresses banned: by any operator, at a visit or a daily count.
Attacks lost: of those that were prevented without this friend."""


def run(options: Options, spread: Spread) -> Report:
    if options.bans:
        history = read_history(options.bans)
    else:
        history = make_history(Random(options.seed), *((3, 30) if options.quick else (30, 100)))
    if options.quick:
        history = _first_days(history, 3)
    part = _first_days(history, options.rounds or BAD_FRIEND_DAYS)
    good = fifth.good_addresses(history, 60 if options.quick else GOOD_ADDRESSES)
    jobs = [partial(play, part, options.seed, manner, good) for manner in MANNERS]
    plain, *troubled = spread([partial(play, history, options.seed), *jobs])
    ages = warnings(history)
    source = f"{'real' if options.bans else 'made-up'} bans over {history[-1].time / DAY:.0f} days"
    return Report(
        [
            _sharing(source, history, ages, plain),
            _lengths(history, ages),
            _bad_friend(part, len(good), plain, troubled),
        ]
    )


def _first_days(history: Sequence[Attack], days: int) -> list[Attack]:
    return [attack for attack in history if attack.time < days * DAY]


def _percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _sharing(source: str, history: Sequence[Attack], ages: Sequence[float], outcome: Outcome) -> Table:
    def row(name: str, operators: Sequence[str]) -> list[Cell]:
        own = {at for at, attack in enumerate(history) if attack.operator in operators}
        week, ever = ({at for at in own if ages[at] < limit} for limit in (WEEK, inf))
        sizes = [size for each in operators for size in outcome.sizes[each]]
        counted = (own & outcome.prevented, own & outcome.by_friends_alone, week, ever)
        shares = [_percent(len(each), len(own)) for each in counted]
        kept = _percent(len(week & outcome.prevented), len(week))
        return [name, len(own), *shares, kept, round(mean(sizes)), max(sizes)]

    operators = operators_of(history)
    shares = [f"{each}, %" for each in ("prevented", "friends alone", "week", "ever", "kept")]
    return Table(
        f"Shared bans: {source}",
        ["operator", "attacks", *shares, "mean blocklist", "peak"],
        [*(row(name, [name]) for name in operators), row("all", operators)],
        f"{_SHARING}\nOperators who ever suspended another: {len(outcome.first_suspended)} ordered pairs.",
    )


def _lengths(history: Sequence[Attack], ages: Sequence[float]) -> Table:
    week = {at for at, age in enumerate(ages) if age < WEEK}
    rows: list[list[Cell]] = []
    for length in LENGTHS:
        prevented, sizes = with_length(history, length, sample_times(history))
        shares = _percent(len(prevented), len(history)), _percent(len(prevented & week), len(week))
        name = f"{length / HOUR:g} h" if length < DAY else f"{length / DAY:g} d"
        rows.append([name + " (default)" * (length == USUAL_LENGTH), *shares, round(mean(sizes)), max(sizes)])
    columns = ["usual length", "prevented, %", "kept, %", "mean blocklist", "peak"]
    return Table("Other ban lengths", columns, rows, _LENGTHS)


def _bad_friend(part: Sequence[Attack], good: int, plain: Outcome, outcomes: Sequence[Outcome]) -> Table:
    before, operators = {at for at in plain.prevented if at < len(part)}, len(operators_of(part))
    rows: list[list[Cell]] = []
    for manner, outcome in zip(MANNERS, outcomes, strict=True):
        times = sorted(time for (_, whom), time in outcome.first_suspended.items() if whom == fifth.FRIEND)
        rows.append(
            [
                manner,
                f"{len(outcome.wrongly_banned)} of {good}",
                _percent(outcome.turned_away, outcome.visits),
                f"{len(before - outcome.prevented)} of {len(before)}",
                ", ".join(f"{time - fifth.TURNS_AT:.0f}" for time in times) or "never",
                f"{outcome.still_suspended} of {operators}",
            ]
        )
    columns = ["good addresses banned", "good visits refused, %", "attacks lost", "suspended after, s"]
    title = f"One more friend, over the first {part[-1].time / DAY:.0f} days (--rounds)"
    return Table(title, ["friend", *columns, "suspended at the end by"], rows, _BAD_FRIEND)


EXPERIMENT = Experiment("How many attacks friends' bans prevent, and what a bad friend costs.", run)
