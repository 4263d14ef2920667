"""One module an experiment: `false_votes.py` defines `EXPERIMENT`, run as `false-votes`."""
