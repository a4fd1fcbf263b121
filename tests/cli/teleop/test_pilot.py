"""Simulated flights, steered by a timetable of sticks and keys."""

import numpy as np
import pytest
from support.flights import assert_arrived, true_path
from support.mission_files import mission_with

from cfswarm.cli.teleop.keyboard import SteeringKeys
from cfswarm.cli.teleop.pilot import Pilot, Sticks
from cfswarm.core.events import FlightCommand
from cfswarm.flight.run import Flight, Options
from cfswarm.flightlog.read import LogReader
from cfswarm.flightlog.replay import compare
from cfswarm.mission.files.load import apply_overrides, parse_step
from cfswarm.mission.schema.steps import step_to_json

UP, LEFT = b"\x1b[A", b"\x1b[D"
ROW = [(-2, 0, 0), (0, 0, 0), (0.6, 0, 0)]


def typed_flight(timetable, speed, log=False, overrides=()):
    """`timetable` gives the key that is held down from each time on. The flight ends with `l`."""
    mission, ticks = apply_overrides(mission_with([], ROW), overrides), []
    with Flight(mission, Options(log=log, operated=False)) as flight:
        flight.warm_up()
        flight.prepare()
        submit = flight.operator.submit
        pilot = Pilot(mission, submit, speed, 0)
        keys = SteeringKeys(pilot, submit, clock=lambda: ticks[-1].outputs.time)
        pilot.devices.append(keys)

        def type_(tick):
            ticks.append(tick)
            due = [key for time, key in timetable.items() if time <= tick.outputs.time]
            if due and tick.index % 4 == 0:
                keys.press(due[-1])

        submit(FlightCommand("step", "teleop", step_to_json(parse_step(mission, {"takeoff": 1}))))
        flight.loop.listeners += [type_, pilot.steer]
        return flight.run(), ticks


def test_ramming_the_swarm_and_then_the_wall_misses_both_and_replays_exactly(tmp_path):
    summary, ticks = typed_flight({0: UP, 11: b"l"}, speed=2.0, log=tmp_path / "ram.mcap")
    assert_arrived(summary)
    assert summary.min_separation < 2.5
    climb = true_path([tick for tick in ticks if tick.outputs.phase == "takeoff"])
    assert np.ptp(climb[:, 0, 0]) < 0.1  # the keys wait for the take-off
    assert 2.4 < true_path(ticks)[:, 0, 0].max() < 2.95
    assert true_path(ticks)[-1, 1:] == pytest.approx(np.array(ROW[1:]), abs=0.08)
    replayed = compare(LogReader(tmp_path / "ram.mcap"))
    assert (replayed.ticks, replayed.differing_ticks) == (len(ticks), 0)


def test_the_whole_swarm_keeps_its_shape_at_a_wall_and_stops_when_the_key_is_let_go():
    timetable = {4: b"a", 4.2: LEFT, 5.2: b"", 6.5: UP, 11: b"l"}
    summary, ticks = typed_flight(timetable, speed=1.0)
    assert_arrived(summary)
    moved = true_path(ticks)[-1] - ROW
    assert moved[:, 0] == pytest.approx(2.1, abs=0.12)  # the first stops 0.3 m from the wall
    assert moved[:, 1] == pytest.approx(1.1, abs=0.2)


@pytest.mark.parametrize(
    ("typed", "kinds", "sticks"),
    [
        ([b"s", b"y"], ["stop"], Sticks()),
        ([b"s", UP, b"y"], [], Sticks(x=1)),
        ([b"\x1bOD"], [], Sticks(y=1)),  # a terminal in application mode
        ([b"U", b"h"], ["hold"], Sticks(z=1)),
        ([b"d", b" "], [], Sticks()),
        ([b"sudo install"], [], Sticks()),  # pasted
    ],
)
def test_keys(typed, kinds, sticks):
    sent = []
    keys = SteeringKeys(Pilot(mission_with([]), sent.append, 1.0, 0), sent.append, lambda: 0.0)
    for each in typed:
        keys.press(each)
    assert ([command.kind for command in sent], keys.sticks) == (kinds, sticks)


def test_a_spare_holds_up_no_steering_and_is_steered_once_it_has_taken_over():
    fault = "sim.faults=[{kind: low_battery, drone: cf1, at: 3}]"
    overrides = ["failsafes.scope=drone", "drones.cf2.spare=true", fault]
    summary, ticks = typed_flight({13: UP, 14.5: b"l"}, 0.5, overrides=overrides)
    assert (summary.outcome, summary.dropped_out) == ("partial", ["cf1"])
    before, after = (ticks[index].true_position for index in (1300, 1450))
    assert (np.linalg.norm((after - before)[:, :2], axis=1) > 0.3).tolist() == [False, True, False]
