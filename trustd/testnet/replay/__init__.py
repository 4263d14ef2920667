"""Run a model over a ratings file, as each rater's daemon would have run it at the time."""

from trustd.testnet.replay.daemons import Daemons
from trustd.testnet.replay.engine import MODELS, Scorer, replay, replay_with_risk, scorer_for

__all__ = ["MODELS", "Daemons", "Scorer", "replay", "replay_with_risk", "scorer_for"]
