"""A made-up history of a market, for when no ratings file is at hand. It proves nothing about real ones."""

from random import Random

from trustd.ratings import Rating
from trustd.trust.evidence import DAY

RATINGS_PER_TRADER = 8
DAYS = 1000
FOUNDERS = 10
CHEAT_SHARE = 0.2
CHEATING_RATE = 0.8
MISHAP_RATE = 0.01
MAX_DAYS_FAIR = 100
# The rest of the partners are drawn in proportion to their past ratings.
RANDOM_PARTNERS = 0.5


def generate_ratings(traders: int, rng: Random) -> list[Rating]:
    """Traders join one by one. Some turn to cheating after a while, and then rate nobody."""
    count = traders * RATINGS_PER_TRADER
    turns_at: dict[int, float] = {}
    busy = list(range(FOUNDERS))
    joined = FOUNDERS
    ratings: list[Rating] = []
    while len(ratings) < count:
        now = DAYS * DAY * len(ratings) / count
        if joined < FOUNDERS + len(ratings) // RATINGS_PER_TRADER:
            if rng.random() < CHEAT_SHARE:
                turns_at[joined] = now + rng.uniform(0, MAX_DAYS_FAIR) * DAY
            joined += 1
        rater = rng.choice(busy)
        subject = rng.randrange(joined) if rng.random() < RANDOM_PARTNERS else rng.choice(busy)
        if rater == subject or turns_at.get(rater, now) < now:
            continue
        failed = rng.random() < (CHEATING_RATE if turns_at.get(subject, now) < now else MISHAP_RATE)
        value = rng.choice((0.0, 0.0, 0.25, 0.45) if failed else (0.55, 0.55, 0.6, 0.75, 1.0))
        ratings.append(Rating(str(rater), str(subject), value, now))
        busy.append(subject)
    return ratings
