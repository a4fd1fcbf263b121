"""Scripts that command drones one by one, or stream to them."""

import math

import numpy as np
import pytest
from support.cases import RATE
from support.mission_files import brisk_mission, mission_with

import cfswarm
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm_sim.backend import SimBackend

PAIR = brisk_mission([])


def truth(swarm, start=0.0, end=math.inf):
    log = cfswarm.read_log(swarm.summary.log)
    chosen = (log.time >= start) & (log.time < end)
    return log.time[chosen], log.true_position[chosen]


def stream(swarm, seconds, send, period=0.05):
    start = swarm.time
    while swarm.time < start + seconds:
        send(swarm.time - start)
        swarm.sleep(period)
    return start


def assert_safe(swarm):
    assert swarm.summary.outcome == "completed", swarm.summary.events
    assert swarm.summary.min_separation >= 1 and swarm.summary.touch_down_m_s < 0.7


def test_moves_run_side_by_side_and_tell_when_they_are_done():
    with cfswarm.Swarm(PAIR, log=False) as swarm:
        swarm.takeoff(0.6)
        before = swarm.time
        long = swarm.go_to({"cf1": (-1, 0, 0.6)}, wait=False)  # where cf2 still is
        assert swarm.time == before and not long.done
        swarm.go_to({"cf2": (-1, 0.6, 0.6)})
        assert not long.done and swarm.velocities[0, 0] < -0.1
        swarm.land("cf2", wait=False)
        long.wait()
        assert long.done and swarm.positions[0] == pytest.approx((-1, 0, 0.6), abs=0.08)
        last = swarm.land(wait=False)
        while not last.done:
            pass
        assert swarm.positions[:, 2].max() < 0.03
    assert_safe(swarm)


def test_a_new_order_replaces_the_old_one_at_any_stage():
    with cfswarm.Swarm(PAIR) as swarm:
        rising = swarm.takeoff(2.0, drones=["cf1"], wait=False)
        far = swarm.go_to({"cf1": (1, 2.5, 1)}, wait=False)
        swarm.sleep(2)
        assert rising.done and not far.done
        swarm.hold(2, drones=["cf1"])
        stopped = swarm.positions[0]
        assert far.done and 0.5 < stopped[1] < 2 and np.abs(swarm.velocities).max() < 0.1
        swarm.land(wait=False)
        swarm.sleep(0.5)
        swarm.takeoff(1.2, drones=["cf1"])
        assert swarm.positions[0] == pytest.approx((*stopped[:2], 1.2), abs=0.08)
        swarm.takeoff(wait=False)
        swarm.land(drones=["cf2"])
        swarm.hold(3600, wait=False)
    assert_safe(swarm)
    _, path = truth(swarm)
    low = (path[:, 0, 2] > 0.15).argmax()
    assert np.abs(path[:low, 0, 1]).max() < 0.05  # it cleared the floor before it went sideways
    assert path[:, 0, 2].max() < 1.3 and path[:, 1, 2].max() < 0.1 and swarm.time < 20


@pytest.mark.parametrize(("radius", "period"), [(1, 0.05), (0.5, 0.05), (1, 0.2)])
def test_a_streamed_circle_is_followed_with_no_velocity_given(radius, period):
    def circle(time):
        angle = 0.7 / radius * np.asarray(time)
        return np.stack([radius * np.cos(angle), radius * np.sin(angle), 1 + 0 * angle], axis=-1)

    with cfswarm.Swarm(mission_with([], [(radius, 0, 0), (-2.5, 0, 0)])) as swarm:
        swarm.takeoff(1, "cf1")
        start = stream(swarm, 8, lambda time: swarm.set_goal({"cf1": circle(time)}), period)
        swarm.sleep(2.5)
        assert swarm.positions[0] == pytest.approx(circle(8 - period), abs=0.05)
    assert_safe(swarm)
    time, path = truth(swarm, start + 2, start + 8)
    assert np.linalg.norm(path[:, 0] - circle(time - start), axis=1).max() < 0.12


def test_a_goal_that_jumps_is_not_taken_for_one_that_moves():
    with cfswarm.Swarm(PAIR) as swarm:
        swarm.takeoff()
        stream(swarm, 4, lambda time: swarm.set_goal({"cf1": (1, 0.2 * (time > 1), 1)}, yaw_deg=90))
        assert swarm.yaws_deg == pytest.approx([90, 0], abs=5)
    assert 0.17 < truth(swarm)[1][:, 0, 1].max() < 0.25


@pytest.mark.parametrize(
    ("call", "way"),
    [
        *(("set_velocity", way) for way in [(-1, 0, 0), (1, 0, 0), (0, 0, 1)]),
        *(("set_goal", way) for way in [(-1, 0, 0), (0, 0, -1)]),
    ],
)
def test_a_drone_aimed_at_another_or_at_a_wall_hits_neither(call, way):
    def aim(time):
        velocity = 1.5 * np.array(way)
        getattr(swarm, call)({"cf1": velocity * time + (1, 0, 1) if "goal" in call else velocity})

    with cfswarm.Swarm(PAIR) as swarm:
        swarm.takeoff()
        start = stream(swarm, 5, aim)
    assert_safe(swarm)
    time, path = truth(swarm, start, start + 5)
    assert (np.abs(path[..., :2]) < 3).all() and 0.05 < path[..., 2].min() < path[
        ..., 2
    ].max() < 2.5
    if way[0]:
        assert np.abs(np.gradient(path[:, 0, 0], time)).max() > 1.3


def test_a_velocity_is_flown_and_stops_when_it_is_not_renewed():
    with cfswarm.Swarm(PAIR, log=False) as swarm:
        swarm.takeoff()
        heading = swarm.yaws_deg[0]
        stream(swarm, 2, lambda time: swarm.set_velocity({"cf1": (0, 0.5, 0)}, yaw_rate_deg=30))
        swarm.sleep(0.35)
        assert swarm.velocities[0] == pytest.approx((0, 0.5, 0), abs=0.06)
        swarm.sleep(0.9)
        stopped = swarm.positions[0]
        assert np.abs(swarm.velocities[0]).max() < 0.1
        assert stopped == pytest.approx((1, 1.22, 1), abs=0.1)
        swarm.sleep(2)
        assert swarm.positions[0] == pytest.approx(stopped, abs=0.05)
        assert swarm.yaws_deg[0] - heading == pytest.approx(74, abs=4)
    assert_safe(swarm)


def test_a_live_flight_repeats_for_a_seed_and_replays_exactly():
    def script():
        with cfswarm.Swarm(PAIR, seed=2) as swarm:
            swarm.takeoff(0.5, wait=False)
            swarm.set_velocity({"cf2": (0, 0.3, 0.2)})
            while swarm.time < 3:  # it never sleeps
                swarm.set_goal({"cf1": (1, swarm.time / 3, 0.5)}, velocity={"cf1": (0, 1 / 3, 0)})
        assert_safe(swarm)
        return swarm

    first, again = script(), script()
    assert np.array_equal(truth(first)[1], truth(again)[1])
    result = compare(LogReader(first.summary.log))
    assert result.matches and not result.largest.any()


def test_a_bad_order_is_refused_and_the_flight_goes_on():
    with cfswarm.Swarm(PAIR, log=False) as swarm:
        swarm.takeoff(0.4, drones=["cf1"])
        for words, order in {
            r"on the floor \(cf2\)": lambda: swarm.set_goal({"cf2": (0, 0, 1)}),
            "no drone 'cf3'": lambda: swarm.set_velocity({"cf3": (0, 0, 1)}),
            "three finite numbers": lambda: swarm.set_goal({"cf1": (0, math.nan, 1)}),
            "got .0, 1.": lambda: swarm.set_velocity({"cf1": (0, 1)}),
            "values by drone": lambda: swarm.set_goal((0, 0, 1)),
            "a finite number": lambda: swarm.sleep(math.inf),
            "already in the air": lambda: swarm.takeoff(drones=["cf1", "cf2"]),
            "no drone 'c'": lambda: swarm.land(drones=["c"]),
            "goals of cf1 and cf2": lambda: swarm.go_to({"cf1": (-1, 0, 0.4)}, wait=False),
        }.items():
            with pytest.raises(cfswarm.InputError, match=words):
                order()
    assert_safe(swarm)


def test_a_script_sets_lights_and_parameters_and_reads_variables(caplog):
    mission = brisk_mission([], firmware_log=["motor.m1", "acc.z"])
    backend = SimBackend(mission)
    with cfswarm.Swarm(mission, backend=backend) as swarm:
        rising = swarm.takeoff(0.4, "cf1", wait=False)
        swarm.light((255, 0, 39.6), drones="cf2")
        swarm.set_param("ring.effect", 7, drones=["cf1"])
        swarm.set_param("ring.efect", 7, drones=["cf1"])
        with pytest.raises(cfswarm.InputError, match="must stay 0 in flight"):
            swarm.set_param("flightmode.althold", 1)
        rising.wait()
        assert swarm.firmware_log["motor.m1"] == pytest.approx([42_000, 0], rel=0.2)
    assert_safe(swarm)
    first, second = (parameters.get for parameters in backend.lab.parameters)
    assert (first("ring.effect"), second("ring.effect")) == (7, 14)
    assert second("ring.fadeColor") == 0xFF0028
    assert "cf1: its firmware has no parameter ring.efect" in caplog.text
    log = cfswarm.read_log(swarm.summary.log)
    np.testing.assert_array_equal(log.light[-1], [[np.nan] * 3, [255, 0, 40]])
    assert np.median(log.firmware_log["acc.z"], axis=0) == pytest.approx([1, 1], abs=0.05)
    assert compare(LogReader(swarm.summary.log)).matches


def test_a_script_reads_and_orbits_a_moving_obstacle_and_that_replays():
    sim = {"bodies": {"wand": {"path": [(0, 0, 0.5), (0, 0.8, 0.5)], "speed": 0.3, "at": 2}}}
    mission = brisk_mission([], obstacles=[{"body": "wand", "radius": 0.15}], sim=sim)
    with cfswarm.Swarm(mission) as swarm:
        assert swarm.bodies["wand"] == pytest.approx((0, 0, 0.5), abs=0.01)
        swarm.takeoff(0.5)
        swarm.step({"orbit": {"body": "wand", "radius": 0.8, "duration": 3}})
        assert swarm.bodies["wand"] == pytest.approx((0, 0.8, 0.5), abs=0.01)
        radii = np.linalg.norm(swarm.positions - swarm.bodies["wand"], axis=1)
        assert radii == pytest.approx([0.8, 0.8], abs=0.08)
    assert_safe(swarm)
    logged = cfswarm.read_log(swarm.summary.log).obstacle_position
    assert logged[[RATE // 2, -1], 0, 1] == pytest.approx([0, 0.8], abs=0.01)
    assert compare(LogReader(swarm.summary.log)).matches


@pytest.mark.parametrize(("brightest", "warned"), [(1.0, True), (255, False), (0, False)])
def test_colours_on_crazyswarms_scale_are_pointed_out_and_a_fade_is_not(caplog, brightest, warned):
    with cfswarm.Swarm(PAIR, log=False) as swarm:
        for share in (0, 0.002, 1):
            swarm.light((share * brightest, 0, 0))
    assert ("from 0 to 255" in caplog.text) == warned


def test_a_loop_that_sleeps_until_its_next_pass_keeps_its_rate():
    with cfswarm.Swarm(mission_with([]), log=False) as swarm:
        start = swarm.time
        for n in range(1, 31):
            swarm.sleep(0.06 * (n == 3))  # one pass overruns
            swarm.sleep(start + n / 30 - swarm.time)
        assert swarm.time - start == pytest.approx(1, abs=0.011)
