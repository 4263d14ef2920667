"""A Mamdani engine for systems of three inputs, in its sum-product form.

A rule fires with the product of its inputs' memberships and scales its output term; the scaled terms are
summed, and the answer is their centroid. With min and max instead, the answer can dip as an input rises
although no rule says so. Here a table that only rises gives an answer that only rises.
"""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import product


class Variable:
    """Triangular terms, given by their rising peaks.

    As an input, each term falls to 0 at its neighbours' peaks and the outer two stay at 1 beyond their own.
    As an output, the terms are symmetric and equally wide.
    """

    def __init__(self, name: str, **peaks: float) -> None:
        self.name = name
        self.peaks: Mapping[str, float] = peaks
        self._terms = list(peaks)
        self._positions = list(peaks.values())
        if len(peaks) < 2 or self._positions != sorted(set(self._positions)):
            raise ValueError(f"{name} needs at least two terms, with rising peaks")

    def memberships(self, value: float) -> tuple[tuple[str, float], ...]:
        """The one or two terms that a value belongs to. Their degrees add up to 1."""
        if value != value:
            raise ValueError(f"{self.name} is not a number")
        above = bisect_right(self._positions, value)
        if above == 0:
            return ((self._terms[0], 1.0),)
        if above == len(self._terms):
            return ((self._terms[-1], 1.0),)
        low, high = self._positions[above - 1], self._positions[above]
        degree = (value - low) / (high - low)
        return (self._terms[above - 1], 1 - degree), (self._terms[above], degree)


class System:
    """Rules, read from a table.

    The heading lists the third input's terms. Each row names a term of the first input and one of the
    second, then the output under each heading.
    """

    def __init__(self, inputs: tuple[Variable, Variable, Variable], output: Variable, table: str) -> None:
        self.inputs = inputs
        self.output = output
        heading, *rows = (line.split() for line in table.strip().splitlines())
        self.rules: Mapping[tuple[str, str, str], str] = {
            (first, second, third): outcome
            for first, second, *outcomes in rows
            for third, outcome in zip(heading, outcomes, strict=True)
        }
        if set(self.rules) != set(product(*(variable.peaks for variable in inputs))):
            raise ValueError(f"the table for {output.name} needs a rule for each combination of terms")
        self._peaks = {terms: output.peaks[outcome] for terms, outcome in self.rules.items()}

    def infer(self, first: float, second: float, third: float) -> float:
        """The centroid, exactly: firing strengths add up to 1 and all output terms have one area."""
        firsts, seconds, thirds = self.inputs
        centroid = 0.0
        for (one, degree_one), (two, degree_two), (three, degree_three) in product(
            firsts.memberships(first), seconds.memberships(second), thirds.memberships(third)
        ):
            centroid += degree_one * degree_two * degree_three * self._peaks[one, two, three]
        # Rounding must neither leave the range nor tip a floor or a tie.
        return round(centroid, 12)
