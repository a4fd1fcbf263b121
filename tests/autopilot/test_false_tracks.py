"""Thrust needs evidence: tracks that stick or lie, and the healthy flights that must not suffer."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import first, half_of
from support.flights import Lab, assert_arrived, exchange, faults_of, flown, true_path

from benchmarks.fault_search import TRACKING
from cfswarm.autopilot.records import Mode
from cfswarm.mission.files.load import mission_from_dict

NO_SENSORS = {"kind": "no_sensors"}
STEPS = [{"takeoff": 1.2}, {"goto": {"cf1": [1, 0, 0.8]}}, {"hold": 1}, "land"]
HIGHEST = {0.1: 0.4, 0.45: 0.5, 1.2: 1.0, 3.6: 1.5}  # m that it may reach, by when its track sticks


def alone(*faults, tracking="body", steps=STEPS, **sim):
    drones = {"cf1": {"airframe": "cf21plus", "start": [0, 0, 0], **TRACKING[tracking]}}
    arena, sim = {"min": [-2, -2, 0], "max": [2, 2, 3]}, sim | {"faults": list(faults)}
    return mission_from_dict({"arena": arena, "drones": drones, "steps": steps, "sim": sim})


def assert_comes_down(mission, highest, hardest=1.5, **options):
    summary, ticks = flown(mission, **options)
    assert faults_of(summary)[0] == ("pose_lost", "cf1")
    assert true_path(ticks)[:, 0, 2].max() < highest and ticks[-1].true_position[0, 2] < 0.05
    assert summary.touch_down_m_s < hardest
    return summary, ticks


@pytest.mark.parametrize(
    ("tracking", "at"), half_of(["body", "pattern", "marker", "lighthouse"], HIGHEST)
)
def test_a_track_that_sticks_with_live_noise_is_named(tracking, at):
    mission = alone({"kind": "body_stuck", "drone": "cf1", "at": at}, tracking=tracking)
    summary, _ = assert_comes_down(mission, HIGHEST[at])
    assert "lighten" not in str(summary.events) and "touched down" not in str(summary.events)


@pytest.mark.parametrize(("tracking", "at"), half_of(["body", "marker"], [0.8, 1.2, 3.6]))
def test_it_still_comes_down_without_sensors(tracking, at):
    stuck = {"kind": "body_stuck", "drone": "cf1", "at": at}
    assert_comes_down(alone(stuck, NO_SENSORS, tracking=tracking), 1.7)


@pytest.mark.parametrize(
    "fault", [{"kind": "body_stuck", "at": 0.1}, {"kind": "playback", "at": 0.5}]
)
def test_with_no_sensors_a_lift_off_that_never_shows_ends_low(fault):
    # Its hover thrust was never measured, so the descent is rougher.
    summary, _ = assert_comes_down(alone(fault, NO_SENSORS), 1.5, hardest=2)
    assert "its pose is frozen, or it has too little thrust" in str(summary.events)


@pytest.mark.parametrize(
    ("recording", "sensors"),
    half_of([(0.9, 5), (1.5, 0.6), (3, 4), (4.5, 2), (6.6, 2)], [[], [NO_SENSORS]]),
)
def test_a_recording_is_never_taken_for_the_drone_again(recording, sensors):
    at, rewind = recording
    mission = alone({"kind": "playback", "at": at, "rewind": rewind}, *sensors)
    summary, _ = assert_comes_down(mission, 1.7)
    assert faults_of(summary) == [("pose_lost", "cf1")]


def test_the_motors_do_not_stop_under_a_track_that_stuck_near_the_floor():
    steps = [{"takeoff": 0.3}, {"hold": 1}, "land"]
    _, healthy = flown(alone(steps=steps))
    thrust = next(t.outputs.time for t in healthy if t.outputs.setpoints.thrust.any())
    landing = next(t.outputs.time for t in healthy if t.outputs.phase == "land") - thrust
    _, ticks = flown(alone({"kind": "body_stuck", "drone": "cf1", "at": landing}, steps=steps))
    off = [t for t in ticks if t.outputs.time > landing and not t.outputs.setpoints.thrust[0]]
    assert off[0].true_position[0, 2] < 0.05


@pytest.mark.parametrize("seed", first(1, of=range(3)))
def test_an_estimate_that_diverges_leaves_no_mark_on_the_descent(seed):
    diverges = {"kind": "estimate_diverges", "drone": "cf1", "at": 2.8}
    summary, _ = assert_comes_down(alone(diverges, tracking="lighthouse"), 1.6, seed=seed)
    assert summary.touch_down_m_s < 1 and "pose stands still" not in str(summary.events)


@pytest.mark.parametrize(("sensors", "tracking"), half_of([[], [NO_SENSORS]], ["body", "marker"]))
def test_a_drone_of_39_grams_flies(tracking, sensors):
    assert_arrived(flown(alone(*sensors, tracking=tracking, mass_scale=39 / 32))[0])


def test_the_accelerometer_tells_a_drone_that_is_too_heavy_from_a_stuck_track():
    assert faults_of(flown(alone(mass_scale=1.7))[0]) == [("weak_thrust", "cf1")]


BROKEN = {
    "constant": lambda told, time: {"accelerometer": np.array([9.81])},
    "dead": lambda told, time: {"accelerometer": np.zeros(1), "barometer": np.zeros(1)},
    "in g": lambda told, time: {"accelerometer": told.accelerometer / 9.81},
    "shaken": lambda told, time: {"accelerometer": told.accelerometer + 0.3 * (time > 0.2)},
    "stops": lambda told, time: {"accelerometer": None, "barometer": None} if time > 2 else {},
    "a door slams": lambda told, time: {"barometer": told.barometer + 5 * (2 < time < 3)},
}


@pytest.mark.parametrize("kind", BROKEN)
def test_a_sensor_that_is_wrong_does_not_end_a_healthy_flight(kind):
    def see(seen, time):
        told = seen.telemetry
        return replace(seen, telemetry=replace(told, **BROKEN[kind](told, time)))

    mission = alone()
    assert_arrived(flown(mission, backend=Lab(mission, see))[0])


def test_a_tick_with_no_new_frame_does_not_keep_the_learner_from_its_samples():
    def first_fit(rate):
        ticks = flown(alone(steps=[{"takeoff": 2.5}], mocap_rate=rate))[1]
        return next(tick.outputs.time for tick in ticks if tick.inputs.refits)

    assert first_fit(50) == pytest.approx(first_fit(200), abs=0.3)


@pytest.mark.parametrize("seed", first(1, of=range(3)))
def test_a_noisy_track_that_hovers_at_the_filters_floor_is_not_taken_for_stuck(seed):
    steps = [{"takeoff": 0.4}, {"hold": 20}, "land"]
    summary, _ = flown(alone(tracking="loco", positioning="loco", steps=steps), seed)
    assert summary.outcome == "completed"


@pytest.mark.parametrize("noise", [0.001, 0.002])
def test_a_swarm_that_hovers_within_the_noise_of_its_tracks_is_not_taken_for_stuck(noise):
    drones = {
        f"cf{i}": {"airframe": "cf21plus", "start": [i % 5 - 2, i // 5 - 2, 0]} for i in range(24)
    }
    sim = {"mocap_noise": noise, "mocap_rate": 120, "mocap_delay": 0.04, "command_delay": 0.04}
    mission = {
        "arena": {"min": [-3, -3, 0], "max": [3, 3, 2.4]},
        "drones": drones,
        "steps": [{"takeoff": 1}, {"hold": 30}, "land"],
        "sim": sim | {"attitude": "identified", "wind": 0.5, "gust": 0.1},
    }
    assert faults_of(flown(mission_from_dict(mission))[0]) == []


@pytest.mark.parametrize(("sensors", "noise"), half_of([[], [NO_SENSORS]], [0.001, 0.002]))
def test_a_noisy_track_that_sticks_in_a_hover_is_still_found(noise, sensors):
    stuck, steps = {"kind": "body_stuck", "drone": "cf1", "at": 5}, [{"takeoff": 1.2}, {"hold": 10}]
    assert_comes_down(alone(stuck, *sensors, steps=steps, mocap_noise=noise), 1.7)


@pytest.mark.parametrize("velocity", [[1.5, 0, 0], [0, 0, 1], [0, -1, -1]])
def test_a_knock_is_no_false_track(velocity):
    assert_arrived(flown(alone({"kind": "push", "drone": "cf1", "at": 3, "velocity": velocity}))[0])


@pytest.mark.parametrize("sensors", [[], [NO_SENSORS]])
def test_the_sensors_hold_a_blind_descent_to_its_speed(sensors):
    weaker = {"kind": "weak_thrust", "drone": "cf1", "at": 3.3, "factor": 0.92}
    summary, ticks = flown(alone({"kind": "stream_dead", "at": 2.8}, weaker, *sensors))
    assert Mode.BLIND_DESCENT in [tick.outputs.mode[0] for tick in ticks]
    assert (summary.touch_down_m_s < 0.9) == (not sensors)


@pytest.mark.parametrize("seed", first(1, of=range(1, 4)))
def test_what_a_drone_did_while_its_dongle_was_away_is_not_held_against_its_track(seed):
    away = "sim.faults=[{kind: dongle_unplugged, at: 1.2, duration: 1}]"
    assert faults_of(flown(exchange(away, "steps=[takeoff]"), seed)[0]) == []


def test_a_motor_that_fails_at_lift_off_is_no_fault_of_the_tracking():
    for at in (0.8, 0.85, 0.9):
        summary, _ = flown(exchange(f"sim.faults=[{{kind: motor_failure, drone: cf1, at: {at}}}]"))
        kinds = {kind for kind, _ in faults_of(summary)}
        assert kinds and kinds <= {"tumbled", "disobeys", "weak_thrust", "crashed"}
