"""Flying with no orientation, and with a wrong one."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import first, half_of
from support.flights import Lab, assert_arrived, exchange, faults_of, flown, true_path

from benchmarks.scenarios import build
from cfswarm.autopilot.tuning import TUNING

NO_ORIENTATION = "sim.faults=[{kind: no_orientation}]"


def one_drone(*overrides, hold=0):
    return build([[0, 0]], [[1, 0, 1]], room=2, hold=hold, overrides=overrides)


def strayed(ticks):
    """The farthest that a drone gets from its start, over the floor."""
    path = true_path(ticks)[..., :2]
    return np.linalg.norm(path - path[0], axis=2).max()


@pytest.mark.parametrize("more", [[], ["sim.mocap_noise=0.01"], ["sim.mocap_delay=0.168"]])
def test_single_markers_fly_the_exchange_from_any_heading(more):
    headings = {f"cf{i + 1}": angle for i, angle in enumerate((0, 60, 90, 180, -135, -90))}
    summary, ticks = flown(exchange(NO_ORIENTATION, f"sim.heading_deg={headings}", *more))
    assert_arrived(summary)
    climb = [tick for tick in ticks if tick.outputs.phase == "takeoff"]
    assert strayed(climb) < 0.3
    error = np.degrees(climb[-1].outputs.yaw) - list(headings.values())
    assert np.abs((error + 180) % 360 - 180).max() < 15


def test_in_a_long_hover_a_drifting_yaw_is_followed_and_no_rigid_body_is_doubted_for_it():
    """cf1 is a single marker, and cf2 a rigid body."""
    drifting = "sim.yaw_drift_deg=3", "sim.heading_deg={cf1: 0}"
    overrides = ["sim.faults=[{kind: no_orientation, drone: cf1}]", *drifting]
    mission = build([[0, 0], [0, 2]], [[1, 0, 1], [1, 2, 1]], room=2, hold=55, overrides=overrides)
    summary, ticks = flown(mission)
    assert_arrived(summary)
    hover = [tick for tick in ticks if tick.outputs.phase == "hold"]
    assert np.ptp(true_path(hover)[:, 0], axis=0).max() < 0.08
    assert np.degrees(hover[-1].outputs.yaw[0]) % 360 == pytest.approx(175, abs=30)


def test_a_tracker_that_sends_one_quaternion_for_ever_is_flown_as_a_single_marker():
    def see(seen, time):
        for frame in seen.frames:
            frame.quaternion[:] = 0, 0, 0, 1
        return seen

    mission = one_drone("sim.heading_deg=150")
    assert_arrived(flown(mission, backend=Lab(mission, see))[0])


def test_an_orientation_that_stops_in_mid_flight_is_not_missed():
    fault = "sim.faults=[{kind: no_orientation, at: 5.5}]"
    assert_arrived(flown(exchange(fault, "sim.heading_deg=random"))[0])


def test_a_single_markers_tumble_is_seen_in_its_telemetry():
    def see(seen, time):
        tilt = np.array([[1.5 * (time > 2), 0.0]])
        return replace(seen, telemetry=replace(seen.telemetry, tilt=tilt))

    mission = one_drone(NO_ORIENTATION)
    assert faults_of(flown(mission, backend=Lab(mission, see))[0])[0] == ("tumbled", "cf1")


@pytest.mark.parametrize(
    ("heading", "kind"),
    half_of([0, 45, 90, 180], ["inverse_quaternion", "mirrored_heading", "mirrored_tilt"]),
)
def test_a_wrong_orientation_is_named_and_lands_near_the_start(kind, heading):
    summary, ticks = flown(
        one_drone(f"sim.faults=[{{kind: {kind}}}]", f"sim.heading_deg={heading}")
    )
    assert faults_of(summary) == [("wrong_heading", "cf1")]
    assert "inverted, mirrored or in another order" in str(summary.events)
    assert strayed(ticks) < 0.3 and summary.touch_down_m_s < 0.7


@pytest.mark.parametrize(("delay", "reach"), [(0.008, 0.3), (0.168, 0.4)])
def test_a_wrong_quaternion_order_that_passes_preflight_lands_near_the_start(delay, reach):
    fault = "sim.faults=[{kind: quaternion_order}]"
    summary, ticks = flown(one_drone(fault, "sim.heading_deg=180", f"sim.mocap_delay={delay}"))
    assert faults_of(summary) == [("wrong_heading", "cf1")]
    assert strayed(ticks) < reach and summary.touch_down_m_s < 0.7


@pytest.mark.parametrize("tracking", [[], [NO_ORIENTATION]])
def test_a_drone_that_keeps_accelerating_the_wrong_way_is_stopped(tracking):
    class Stuck(Lab):
        """The drone leans one way whatever it is told, and has no telemetry to show it."""

        def send(self, setpoints):
            if self.lab.time - self.lab.schedule.first_thrust > 5:
                setpoints = replace(setpoints, roll=np.array([0.25]), pitch=np.zeros(1))
            super().send(setpoints)

    mission = one_drone(*tracking, hold=6)
    summary, ticks = flown(
        mission, backend=Stuck(mission, lambda seen, _: replace(seen, telemetry=None))
    )
    assert ("wrong_way", "cf1") in faults_of(summary)
    stuck = next(tick.outputs.time for tick in ticks if tick.outputs.setpoints.thrust.any()) + 5
    cut = next(event["time"] for event in summary.events if event["kind"] == "wrong_way")
    assert cut - stuck < 1.25 and np.abs(true_path(ticks, end=cut)[:, 0, 1]).max() < 1.7


@pytest.mark.parametrize("tracking", [[], [NO_ORIENTATION]])
def test_a_left_handed_stream_is_named_and_lands(tracking):
    def see(seen, time):
        for frame in seen.frames:
            frame.position[:, 1] *= -1
            frame.quaternion[:, [0, 2]] *= -1
        return seen

    mission = one_drone(*tracking, "sim.heading_deg=70")
    summary, ticks = flown(mission, backend=Lab(mission, see))
    assert ("mirrored", "cf1") in faults_of(summary) and summary.touch_down_m_s < 0.7
    assert strayed(ticks) < 0.3


@pytest.mark.parametrize("seed", first(2, of=range(4)))
def test_a_strong_wind_is_taken_for_no_turned_heading_and_no_mirror(seed):
    summary, _ = flown(exchange("sim.wind=4", "sim.gust=1", "sim.heading_deg=random"), seed)
    assert (summary.outcome, faults_of(summary)) == ("completed", [])


def test_a_mirrored_position_does_not_pass_for_wind():
    def see(seen, time):
        for frame in seen.frames:
            frame.position[:, 1] *= -1
        return seen

    mission = one_drone("sim.gust=0.075", "sim.heading_deg=random", hold=2)
    for seed in first(6, of=range(16)):
        summary, ticks = flown(mission, backend=Lab(mission, see, seed=seed))
        assert faults_of(summary)[0][0] in ("wrong_heading", "mirrored")
        assert strayed(ticks) < 0.8


def test_a_heading_that_is_checked_in_turns_is_found_wrong_as_soon():
    identifier = TUNING.estimator.identifier._replace(crowd=1)
    in_turns = TUNING._replace(estimator=TUNING.estimator._replace(identifier=identifier))
    turned = "sim.faults=[{kind: heading_offset, drone: cf1, at: 6, angle_deg: 90}]"
    places = [[[x, 0, 1]] for x in (1, -1) * 3]
    mission = build([[0, 0]], *places, room=2, overrides=[turned])
    (each, always), (turns, seldom) = flown(mission), flown(mission, tuning=in_turns)
    assert faults_of(each) == faults_of(turns) != []
    sooner, later = ([e["time"] for e in s.events if e["level"] == "fault"] for s in (each, turns))
    assert 6 < later[0] < sooner[0] + 0.1
    assert np.abs(true_path(always, end=6) - true_path(seldom, end=6)).max() < 0.01
