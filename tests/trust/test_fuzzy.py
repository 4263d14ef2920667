from itertools import pairwise, product
from math import inf, nan
from random import Random

import pytest
import simpful

from trustd.trust.fuzzy import System, Variable
from trustd.trust.fuzzy_rules import CREDIBILITY, DECISION, IMPORTANCE, RESULT

SYSTEMS = {"importance": IMPORTANCE, "decision": DECISION, "result": RESULT, "credibility": CREDIBILITY}
DIRECTIONS = [
    ("importance", "urgency", -1),
    ("importance", "cost", +1),
    ("importance", "criticality", +1),
    ("decision", "character", -1),
    ("decision", "importance", -1),
    ("decision", "reputation", +1),
    ("result", "accuracy", +1),
    ("result", "slowness", -1),
    ("result", "cost", -1),
    ("credibility", "age", -1),
    ("credibility", "count", +1),
    ("credibility", "sensitivity", +1),
]


class ScaledSet(simpful.FuzzySet):
    """simpful has product conjunction and sum aggregation, but no switch for product implication."""

    def get_value_cut(self, v, cut):
        return cut * self.get_value(v)


def in_simpful(system):
    reference = simpful.FuzzySystem(operators=["AND_PRODUCT"], show_banner=False, verbose=False)
    for variable in system.inputs:
        sets = [
            simpful.FuzzySet(points=[[x, float(x == peak)] for x in variable.peaks.values()], term=term)
            for term, peak in variable.peaks.items()
        ]
        reference.add_linguistic_variable(variable.name, simpful.LinguisticVariable(sets))
    outputs = [
        ScaledSet(function=simpful.Triangular_MF(peak - 0.25, peak, peak + 0.25), term=term)
        for term, peak in system.output.peaks.items()
    ]
    reference.add_linguistic_variable(
        "out", simpful.LinguisticVariable(outputs, universe_of_discourse=[-0.25, 1.25])
    )
    one, two, three = (variable.name for variable in system.inputs)
    reference.add_rules(
        [
            f"IF (({one} IS {first}) AND ({two} IS {second})) AND ({three} IS {third}) THEN (out IS {term})"
            for (first, second, third), term in system.rules.items()
        ]
    )
    return reference


def sweep(variable, steps):
    """Values across all terms, and beyond the outer ones."""
    peaks = list(variable.peaks.values())
    inside = [low + (high - low) * step / steps for low, high in pairwise(peaks) for step in range(steps)]
    return [peaks[0] - 1, *inside, peaks[-1], peaks[-1] + 1]


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_engine_agrees_with_simpful(name):
    system, rng = SYSTEMS[name], Random(1)
    reference = in_simpful(system)
    for _ in range(40):
        values = [rng.choice(sweep(variable, 17)) for variable in system.inputs]
        for variable, value in zip(system.inputs, values, strict=True):
            reference.set_variable(variable.name, value)
        expected = reference.Mamdani_inference(subdivisions=61, aggregation_function=sum)["out"]
        assert system.infer(*values) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("name", "moved", "direction"), DIRECTIONS)
def test_each_output_moves_with_each_input_as_stated(name, moved, direction):
    system = SYSTEMS[name]
    position = [variable.name for variable in system.inputs].index(moved)
    others = [sweep(variable, 3) for variable in system.inputs if variable.name != moved]
    rises = []
    for fixed in product(*others):
        outputs = [
            direction * system.infer(*fixed[:position], value, *fixed[position:])
            for value in sweep(system.inputs[position], 8)
        ]
        assert outputs == sorted(outputs)
        assert all(0 <= direction * output <= 1 for output in outputs)
        rises.append(outputs[-1] - outputs[0])
    assert sum(rises) / len(rises) > 0.1


def test_infinity_is_the_outer_term_and_nan_is_refused():
    assert RESULT.infer(1, inf, 0.5) == RESULT.infer(1, 2, 0.5)
    with pytest.raises(ValueError, match="slowness is not a number"):
        RESULT.infer(1, nan, 0.5)


def test_a_faulty_system_is_refused():
    level = Variable("level", low=0, high=1)
    with pytest.raises(ValueError, match="a rule for each combination"):
        System((level, level, level), level, "low high\nlow low low high")
    with pytest.raises(ValueError, match="rising peaks"):
        Variable("level", high=1, low=0)
