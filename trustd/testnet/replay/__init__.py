"""Run a model over a ratings file, as each rater's daemon would have run it at the time."""

from trustd.testnet.replay.engine import MODELS, Scorer, replay, scorer_for

__all__ = ["MODELS", "Scorer", "replay", "scorer_for"]
