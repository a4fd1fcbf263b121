"""The theorem of docs/method.md, on its own model, and what a flight reports of it."""

import pytest
from support.flights import exchange, flown

from benchmarks import scenarios
from benchmarks.counterexamples import HIDDEN, trial


def test_a_search_finds_no_counterexample():
    trials = [each for seed in range(36) if (each := trial(seed)).promised]
    assert len(trials) > 24 and not any(each.refutes for each in trials)
    assert min(each.gap for each in trials) < 1e-3  # it does press them to the limit


@pytest.mark.parametrize("term", HIDDEN)
def test_it_finds_one_if_a_term_is_hidden_from_the_filter(term):
    assert any(trial(seed, term).refutes for seed in range(100))


def test_a_flight_reports_how_long_the_assumptions_held():
    hover = {"starts": [[0, 0]], "hold": 2}
    calm = flown(scenarios.build(**hover))[0]
    assert calm.assumptions_held > 0.98
    assert calm.assumptions_held_s == pytest.approx(calm.duration_s, rel=0.03)

    blink = "sim.faults=[{kind: body_missing, drone: cf1, at: 3, duration: 0.2}]"
    hidden = flown(scenarios.build(**hover, overrides=[blink]))[0]
    assert 0.1 < hidden.duration_s - hidden.assumptions_held_s < 0.5
    assert flown(exchange("safety.filter=none", "steps=[takeoff]"))[0].assumptions_held is None
