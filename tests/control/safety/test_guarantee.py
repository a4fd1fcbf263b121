"""The theorem of docs/method.md, on its own model, and what a flight reports of it."""

import numpy as np
import pytest
from support.flights import exchange, flown

from benchmarks import scenarios
from benchmarks.counterexamples import BOXES, HIDDEN, RADII, trial
from cfswarm.control.safety.barriers import BarrierInput, ObstacleBarrier
from cfswarm.control.safety.bodies import CONSTANTS
from cfswarm.control.safety.force import ForceFilter, _admissible
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.stopping import Rules
from cfswarm.control.safety.tuning import SAFETY
from cfswarm.core.airspace import Airspace, Solid
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.tuning import packed
from cfswarm.core.vehicle import Vehicle


def test_a_search_finds_no_counterexample():
    trials = [each for seed in range(36) if (each := trial(seed)).promised]
    assert len(trials) > 24 and not any(each.refutes for each in trials)
    assert min(each.gap for each in trials) < 1e-3  # it does press them to the limit


@pytest.mark.parametrize("kind", BOXES)
def test_nor_does_one_among_boxes(kind):
    trials = [each for seed in range(6) if (each := trial(seed, kinds=[kind])).promised]
    assert len(trials) >= 2 and not any(each.refutes for each in trials)


def test_it_finds_one_if_the_turning_of_a_box_is_hidden_from_the_filter():
    assert any(trial(seed, "spin", ["turning box"]).refutes for seed in range(100))


def test_an_obstacle_that_is_skipped_could_not_have_bound_the_drone():
    random = np.random.default_rng(0)
    box = Solid((0, 0, -5), 0, 10, (1.5, 0.05), np.exp(0.4j))  # so tall that all planes are upright
    room, count = Airspace.box(-99, 99, RADII, [box]), 2000
    swarm = FilterInput.flying(
        *random.normal(0, [[[2]], [[0.8]]], (2, count, 3)) * (1, 1, 0),
        acceleration=random.normal(0, 1, (count, 3)),
        split_bound=random.uniform(0, 1, (count, 2)),
        velocity_error=random.uniform(0, 0.2, count),
    )
    constants = np.array([(0.1, 0.05, 0.5, 1.0)] * count, CONSTANTS)
    rules = Rules(SafetySettings().gains, 0.01, True, SAFETY.barrier)
    limits = room.low, room.high, rules, packed(SAFETY.authority)
    drones = _admissible(swarm, constants, np.zeros((count, 3)), *limits)[0]
    never_skipped = room.obstacles.copy()
    never_skipped["bound"] = 1e-300
    skipping, full = (
        ObstacleBarrier(count, room).rows(BarrierInput(drones, each, 0.0, rules))
        for each in (room.obstacles, never_skipped)
    )
    assert 200 < len(full.ids) < 1500 and np.array_equal(skipping.ids, full.ids)


@pytest.mark.parametrize("term", HIDDEN)
def test_it_finds_one_if_a_term_is_hidden_from_the_filter(term):
    assert any(trial(seed, term).refutes for seed in range(100))


@pytest.mark.parametrize("jump_at", np.arange(0.1, 2.4, 0.2).round(1))
def test_two_who_ram_each_other_stay_apart_when_their_bounds_treble_at_once(jump_at):
    safety = ForceFilter([Vehicle()] * 2, Airspace.box(-99, 99, RADII), SafetySettings())
    toward = np.array([[1.0, 0, 0], [-1, 0, 0]])
    position, velocity, acceleration = [0, 0, 1] - 2.5 * toward, 2.1 * toward, 0 * toward
    for time in np.arange(0, 3, 0.01):
        bound = np.full((2, 2), 0.6 if time < jump_at else 1.8)
        swarm = FilterInput.flying(position, velocity, acceleration=acceleration, split_bound=bound)
        safe = safety.solve(swarm, 9 * toward * (velocity[0, 0] < 2.1))
        assert safe.assured or time > 0
        wanted = safe.desired - [0, 0, GRAVITY]
        acceleration = acceleration - np.expm1(-0.01 / Vehicle().tilt_lag) * (wanted - acceleration)
        velocity = velocity + 0.01 * (acceleration + bound[0, 0] * toward)
        position = position + 0.01 * velocity
        assert position[1, 0] - position[0, 0] > RADII[0]
    assert position[1, 0] - position[0, 0] < RADII[0] + 0.15


def test_twelve_drones_that_swap_briskly_hold_the_assumptions():
    summary, ticks = flown(scenarios.ring_swap(12, overrides=["control.max_speed=3"]))
    crossing = [tick.outputs.assumptions_held for tick in ticks if tick.outputs.phase == "goto"]
    assert summary.outcome == "completed" and summary.assumptions_held >= 0.97
    assert np.mean(crossing) > 0.9


def test_a_flight_reports_how_long_the_assumptions_held():
    hover = {"starts": [[0, 0]], "hold": 2}
    calm = flown(scenarios.build(**hover))[0]
    assert calm.assumptions_held > 0.98
    assert calm.assumptions_held_s == pytest.approx(calm.duration_s, rel=0.03)

    blink = "sim.faults=[{kind: body_missing, drone: cf1, at: 3, duration: 0.2}]"
    hidden = flown(scenarios.build(**hover, overrides=[blink]))[0]
    assert 0.1 < hidden.duration_s - hidden.assumptions_held_s < 0.5


@pytest.mark.parametrize("setting", ["safety.filter=none", "safety.robust=false"])
def test_with_no_guarantee_none_is_reported(setting):
    summary, ticks = flown(exchange(setting, "steps=[takeoff]"))
    assert summary.assumptions_held is None and summary.assumptions_held_s is None
    assert all(tick.outputs.assumptions_held is None for tick in ticks)
