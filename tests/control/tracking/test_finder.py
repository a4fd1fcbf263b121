"""Drones that are picked up and put down. Every `run` checks that no marker is stolen."""

import json

import numpy as np
import pytest
from support.flights import exchange, flown
from support.markers import CROSS, DECK, SINGLE, TRIANGLE, Scene, seen, tracked_by

from cfswarm.control.tracking.absence import classify
from cfswarm.control.tracking.sighting import look
from cfswarm.control.tracking.spots import note_spots
from cfswarm.control.tracking.tracker import compile_tracker
from cfswarm.core.observation import Telemetry

both = pytest.mark.parametrize("layout", [SINGLE, CROSS], ids=["single", "pattern"])


class Floor(Scene):
    """Drones stand a metre apart along x, with their motors off unless they are `aloft`."""

    def __init__(self, *layouts, strays=(), reports=True):
        count = len(layouts)
        super().__init__(layouts, [(i, 0, 0) for i in range(count)], rate=50)
        self.aloft, self.held, self.on = np.zeros(count, bool), set(), np.ones(count, bool)
        self.strays, self.estimate = np.reshape(strays, (-1, 3)), self.position.copy()
        self.reports, self._match, self.tracker.match = reports, self.tracker.match, self._told
        self.run(0.6)

    def _told(self, frame, expected):
        tilt = np.zeros((len(self.on), 2))
        tilt[list(self.held)] = 0.2 * np.sin(9 * self.time), 0.2 * np.cos(9 * self.time)
        now = np.full(len(tilt), self.time)
        self.tracker.listen(Telemetry(now, now, now, tilt, self.on) if self.reports else None)
        position = np.where(self.aloft[:, None], expected.position, self.estimate)
        velocity = expected.velocity * self.aloft[:, None]
        match = self._match(frame, type(expected)(position, velocity, self.aloft), ~self.aloft)
        measured = match.frame.position
        self.estimate = np.where(np.isnan(measured), position, measured)
        return match

    def take(self, drone, off=True):
        self.held.add(drone)
        self.hide(drone)
        self.run(0.4)
        self.on[drone] = not off
        self.run(0.4)

    def put(self, drone, x, y, z=0.0):
        self.position[drone], self.angles[drone, 2] = (x, y, z), self.random.uniform(-3, 3)
        self.held.discard(drone)
        del self.hidden[drone]

    def reflect(self, *points):
        self.strays = np.vstack([self.strays, *points])


@pytest.mark.parametrize("reports", [True, False])
@pytest.mark.parametrize("layout", [SINGLE, CROSS, DECK, TRIANGLE])
def test_a_drone_is_found_anywhere_among_others_and_old_reflections(layout, reports):
    twin = np.add([[0, 0, 0.02]] if layout is SINGLE else layout, (0.2, 0.2, 0))
    floor = Floor(layout, layout, layout, None, strays=twin, reports=reports)
    floor.aloft[2], floor.velocity[2] = True, (0, 0.2, 0.1)
    floor.take(0)
    assert seen(floor.run(2)) == [False, True, True, True]
    floor.put(0, -7, 4)
    floor.on[0] = True
    match = floor.run(0.8)
    assert match.frame.position == pytest.approx(floor.position, abs=0.025)
    assert layout is SINGLE or floor.attitude_errors(match)[0] < 4


@both
@pytest.mark.parametrize("hidden", [False, True])
def test_a_reset_while_it_is_unseen_gives_it_no_reflection_and_does_not_lose_it(layout, hidden):
    floor = Floor(layout, strays=np.add(layout, (0.2, 0, 0)))
    floor.hide(0)
    floor.run(1.5 if hidden else 0.04)
    floor.tracker.reset(np.array([True]), floor.estimate)
    assert seen(floor.run(6)) == [False]
    floor.take(0, off=False)
    floor.put(0, 2, 2)
    assert seen(floor.run(0.8)) == [True]


@both
def test_a_drone_that_is_put_back_in_its_very_place_stays_found(layout):
    floor = Floor(layout)
    floor.take(0, off=False)
    floor.run(2)
    floor.put(0, 0, 0)
    assert seen(floor.run(2)) == [True]


def test_a_reflection_is_still_known_after_somebody_stood_in_front_of_it():
    floor = Floor(SINGLE, strays=[(1, 1, 0.02)])
    floor.take(0)
    reflection, floor.strays = floor.strays, floor.strays[:0]
    floor.run(8)
    floor.strays, floor.on[0] = reflection, True
    floor.held.clear()
    assert seen(floor.run(6)) == [False]


def test_a_new_reflection_is_no_drone_that_is_untouched_or_off_or_in_a_hand():
    floor = Floor(SINGLE, SINGLE, SINGLE)
    floor.hide(0)
    floor.take(1)
    floor.take(2, off=False)
    floor.run(1.5)
    floor.reflect((0.1, 0.1, 0.02))
    assert seen(floor.run(6)) == [False] * 3
    del floor.hidden[0]
    assert seen(floor.run(0.06)) == [True, False, False]
    floor.put(2, 0, 2)
    assert seen(floor.run(0.8)) == [True, False, True]


@both
def test_a_drone_on_a_bench_is_not_found(layout):
    floor = Floor(layout)
    floor.take(0, off=False)
    floor.put(0, 2, 2, 0.2)
    assert seen(floor.run(2)) == [False]


@both
@pytest.mark.parametrize("blind", [False, True])
def test_a_drone_that_lands_where_an_absent_one_stood_keeps_its_markers(layout, blind):
    floor = Floor(layout, layout)
    floor.aloft[1] = True
    floor.take(0, off=False)
    floor.held.clear()
    if blind:  # the tracker gives it up, and it comes down some way off its estimate
        floor.hide(1)
        floor.error[1] = 0.4, 0, 0
    floor.velocity[1] = -0.5, 0, 0
    floor.run(2)
    floor.velocity[1] = 0
    floor.hidden.pop(1, None)
    assert seen(floor.run(6)) == [False, not blind]


@both
@pytest.mark.parametrize("hidden", [0, 1, None])
def test_a_drone_that_is_carried_past_a_flying_one_is_never_confused_with_it(layout, hidden):
    floor = Floor(layout, layout)
    floor.angles[1], floor.aloft[1], floor.velocity[1, 1] = floor.angles[0], True, 0.1
    floor.run(1.2 if layout is CROSS else 0.4)
    floor.velocity[:], floor.held = [(0.8, 0, 0), (0, 0, 0)], {0}
    floor.run(0.9)
    floor.hide(*[hidden] if hidden is not None else [])
    floor.error[1] = (0, -floor.position[1, 1] / 2, 0) if hidden == 1 else 0
    for _ in range(25):
        assert seen(floor.run(0.02)) == [hidden != 0, hidden != 1]
    floor.hidden.clear()
    floor.error[:] = 0
    assert seen(floor.run(0.1))[1]


@both
def test_two_drones_that_trade_places_are_told_by_when_each_came_to_rest(layout):
    floor = Floor(layout, layout)
    floor.take(0, off=False)
    floor.take(1, off=False)
    floor.run(2)
    floor.put(1, 0, 0)
    floor.run(0.4)
    floor.put(0, 1, 0)
    assert seen(floor.run(1)) == [True, True]


@both
def test_of_two_absent_drones_the_one_that_is_switched_on_is_back(layout):
    floor = Floor(layout, layout)
    floor.take(0)
    floor.take(1)
    floor.run(2)
    floor.put(1, 0.1, 0)
    assert seen(floor.run(3)) == [False, False]
    floor.on[1] = True
    assert seen(floor.run(0.2)) == [False, True]


def test_patterns_tell_drones_apart_that_come_back_together():
    floor = Floor(CROSS, DECK, SINGLE)
    for drone in range(3):
        floor.take(drone)
    floor.run(2)
    for drone in range(3):
        floor.put(drone, 2 - 0.25 * drone, 1)
    floor.on[:] = True
    assert seen(floor.run(0.8)) == [True] * 3


@both
@pytest.mark.parametrize("first_on", [0, 1])
def test_drones_that_are_put_down_dead_are_told_by_their_order_or_else_by_a_nudge(layout, first_on):
    floor = Floor(layout, layout)
    floor.take(0)
    floor.take(1)
    floor.run(2)
    for drone in (0, 1):
        floor.put(drone, 1 - drone, 1)
        floor.run(1)
    for drone in (first_on, 1 - first_on):
        floor.on[drone] = True
        floor.run(2)
    match = floor.run(6)
    assert (seen(match), len(match.doubted)) == ([first_on == 0] * 2, 2 * first_on)
    floor.take(1, off=False)
    floor.put(1, 0.05, 1)
    assert seen(floor.run(2)) == [True, True]


@both
@pytest.mark.parametrize(("apart", "places"), [(0.3, (1, 0)), (0.02, (0.1, 1.1))])
def test_drones_that_start_soon_after_their_return_are_told_by_time_or_place(layout, apart, places):
    floor = Floor(layout, layout)
    floor.take(1)
    floor.take(0)
    floor.run(2)
    for drone in (0, 1):
        floor.put(drone, places[drone], 0.02)
        floor.run(apart)
    floor.run(2)
    for drone in (0, 1):
        floor.on[drone] = True
        floor.run(apart)
    assert seen(floor.run(0.3)) == [True, True]


def test_a_rival_that_is_briefly_hidden_still_counts():
    floor = Floor(SINGLE, SINGLE)
    floor.take(0)
    floor.take(1)
    floor.run(2)
    floor.put(0, 0, 2)
    floor.put(1, 1, 2)
    floor.run(2)
    floor.hide(0)
    floor.on[0] = True
    assert seen(floor.run(1)) == [False, False]


def test_a_marker_that_shows_again_on_its_way_down_is_the_same_drone():
    floor = Floor(SINGLE, SINGLE, reports=False)
    floor.take(1)
    floor.velocity[0] = 0, 0.5, 0
    floor.run(3)
    floor.hide(0)
    floor.run(0.5)
    floor.velocity[0] = 0
    floor.put(0, *floor.position[0, :2])
    assert seen(floor.run(0.8)) == [True, False]


def test_a_drone_that_was_just_covered_is_not_the_one_that_is_put_down_a_step_away():
    floor = Floor(SINGLE, SINGLE)
    floor.take(0)
    floor.run(2)
    floor.take(1)
    floor.run(0.3)
    floor.put(0, 1, 0.8)
    assert seen(floor.run(2)) == [False, False]


def test_a_drone_gives_up_markers_that_lie_still_while_it_is_carried():
    floor = Floor(SINGLE)
    floor.take(0, off=False)
    floor.held.clear()  # on a bench, just as a reflection appears
    floor.reflect((1, 1, 0.02))
    for _ in range(50):
        match = floor.step()
    assert seen(match) == [True]
    floor.held.add(0)
    for _ in range(100):
        match = floor.step()
    assert seen(match) == [False]
    floor.put(0, 2, 2)
    assert seen(floor.run(0.8)) == [True]


def test_a_search_compiles_nothing():
    compile_tracker()
    kernels = look, classify, note_spots
    assert all(kernel.signatures for kernel in kernels)
    floor = Floor(CROSS)
    floor.take(0, off=False)
    floor.put(0, 2, 2)
    assert seen(floor.run(0.8)) == [True]
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 1]


def test_a_simulated_drone_gets_a_new_battery_elsewhere_and_flies_again():
    faults = [
        {"kind": "low_battery", "drone": "cf1", "at": 3},
        {"kind": "battery_swap", "drone": "cf1", "duration": 2, "place": [1, -1.2, 0]},
        {"kind": "stray_markers", "count": 10},
    ]
    drones = {f"cf{i + 1}": {"airframe": "cf21plus", "start": [1 - i, 0.5, 0]} for i in range(2)}
    keys = "failsafes.scope=drone", "steps=[takeoff, {hold: 27}]", *tracked_by(SINGLE, SINGLE)
    summary, ticks = flown(
        exchange(f"drones={json.dumps(drones)}", f"sim.faults={json.dumps(faults)}", *keys)
    )
    assert (summary.outcome, summary.crashed) == ("partial", [])
    [back] = [event["time"] for event in summary.events if event["kind"] == "rejoined"]
    stood, later = (ticks[round(100 * time)] for time in (back, back + 4))
    assert stood.outputs.position[0] == pytest.approx((1, -1.2, 0), abs=0.06)
    assert later.true_position[0, 2] > 0.8
