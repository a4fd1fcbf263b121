"""A user's barriers: in preflight, in the filter, in the log, and when they fail."""

import json
import threading
import time
from functools import partial

import numpy as np
import pytest
from support.flights import faults_of
from support.logs import make_tick, run_command, write_log
from support.mission_files import MISSION, mission_with, write

import cfswarm
from benchmarks import own_barriers
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.user.barriers import tangents_of
from cfswarm.flight.user.code import UserCode
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm_sim.backend import SimBackend

THREE = [(-0.6, 0, 0), (0, 0, 0), (0.6, 0, 0)]
HOVER = [{"takeoff": 0.6}, {"hold": 3}]


def tether(position, length=1.2):
    return length - np.linalg.norm(position[:-1] - position[1:], axis=1)


def fence(position):
    return 1.5 - position[:, 0]


def eastward(state):
    return state.default * [0, 1, 1] + [3, 0, 0]


def messages(summary, kind):
    return [event["message"] for event in summary.events if event["kind"] == kind]


def with_gradient(barrier, gradient):
    barrier = partial(barrier)
    barrier.gradient = gradient
    return barrier


def fence_slope(position):
    return np.eye(len(position))[:, :, None] * [-1, 0, 0]


@pytest.mark.parametrize("seed", range(len(own_barriers.SHAPES)))
def test_each_shape_holds_under_a_hostile_controller(seed):
    _, least, summary = own_barriers.trial(seed, seconds=4)
    assert 0 <= least < 0.35 and summary.outcome == "completed" and summary.min_separation > 1


def test_a_barrier_keeps_the_room_that_a_wall_keeps_and_replays_without_its_code():
    one, rooms = [(1, 0, 0)], []
    walled = mission_with(HOVER, one, arena={"min": [-3, -3, 0], "max": [1.5, 3, 2.5]})
    for mission, barriers in ((walled, []), (mission_with(HOVER, one), [fence])):
        summary = cfswarm.fly(mission, controller=eastward, barriers=barriers)
        log = cfswarm.read_log(summary.log)
        rooms.append(1.5 - log.true_position[:, 0, 0].max())
    assert 0.02 < rooms[0] < 0.15 and rooms[1] == pytest.approx(rooms[0], abs=0.025)
    assert summary.barriers == {"fence": pytest.approx(rooms[1], abs=1e-4)}
    assert np.nanmin(log.barriers["fence"]) == pytest.approx(rooms[1], abs=0.01)
    assert log.code["barriers"] == ("fence",) and compare(LogReader(summary.log)).matches


def test_collision_avoidance_outranks_a_barrier():
    length = [3.0]

    def shrinking(position):
        return tether(position, length[0])

    with cfswarm.Swarm(mission_with([], THREE), barriers=[shrinking], log=False) as swarm:
        swarm.takeoff(0.6)
        length[0] = 0.05
        swarm.sleep(3)
        assert np.ptp(swarm.positions[:, 0]) < 0.95
        swarm.land()
    summary = swarm.summary
    assert summary.min_separation > 1.1 and summary.barriers["shrinking"] < -0.5
    assert faults_of(summary) == [] and summary.touch_down_m_s < 0.5
    assert messages(summary, "barrier_broken") == ["the barrier shrinking is below zero"]


def test_a_script_is_refused_a_goal_beyond_a_barrier_but_may_always_land():
    with cfswarm.Swarm(mission_with([], THREE[:2]), barriers=[tether], log=False) as swarm:
        swarm.takeoff(0.5)
        with pytest.raises(cfswarm.InputError, match=r"tether is -0\.8 at the goal of cf1 and cf2"):
            swarm.go_to({"cf1": (-2, 0, 0.5)})
        swarm.set_goal({"cf1": (-2, 0, 0.5)})
        swarm.sleep(2)
        swarm.land()
    assert swarm.summary.outcome == "completed" and 0 < swarm.summary.barriers["tether"] < 0.25


def test_no_drone_is_drawn_after_one_that_has_dropped_out():
    steps = [{"takeoff": 0.5}, {"hold": 3}]
    lab = {"faults": [{"kind": "motor_failure", "drone": "cf1", "at": 2}]}
    mission = mission_with(steps, THREE[::2], sim=lab, failsafes={"scope": "drone"})
    summary = cfswarm.fly(mission, controller=eastward, barriers=[partial(tether, length=1.4)])
    assert summary.dropped_out == ["cf1"] and summary.barriers["tether"] < -0.3
    assert [e["drone"] for e in summary.events if e["kind"] == "barrier_suspended"] == ["cf1"]


def raises(position):
    raise KeyError("oops")


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        (raises, f"KeyError('oops') at {__file__}:{raises.__code__.co_firstlineno + 1}"),
        (lambda position: np.nan * position, "returned NaN"),
    ],
)
def test_a_barrier_that_fails_lands_the_swarm_behind_its_last_planes(failure, words):
    failing = []

    def brittle(position):
        return failure(position) if failing else fence(position)

    def controller(state):
        failing.extend([True] * int(state.position[0, 0] > 1.1))
        return eastward(state)

    summary = cfswarm.fly(
        mission_with(HOVER, [(0, 0, 0)]), controller=controller, barriers=[brittle]
    )
    assert faults_of(summary) == [("barrier_failed", "cf1")] and summary.touch_down_m_s < 0.5
    assert (
        words in messages(summary, "barrier_failed")[0] and compare(LogReader(summary.log)).matches
    )
    assert cfswarm.read_log(summary.log).true_position[:, 0, 0].max() < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_a_barrier_that_turns_to_finite_nonsense_endangers_nothing(seed):
    random, flying = np.random.default_rng(seed), []
    nonsense = (
        lambda position: random.normal(0, 1, 3),
        lambda position: position[:, 2] - 1e3,
        lambda position: np.sin(1e3 * position).sum(axis=1),
    )[seed]

    def barrier(position):
        return nonsense(position) if flying else fence(position)

    def controller(state):
        flying.append(True)
        return state.default

    mission = mission_with([{"takeoff": 0.6}, {"hold": 2}], THREE)
    summary = cfswarm.fly(mission, controller=controller, barriers=[barrier], log=False)
    assert summary.min_separation > 1 and summary.touch_down_m_s < 0.5 and not summary.crashed
    assert {kind for kind, _ in faults_of(summary)} <= {"barrier_failed"}
    assert messages(summary, "barrier_broken") or faults_of(summary)


@pytest.mark.parametrize(("silence", "faults"), [(0.1, []), (1, []), (99, ["barrier_failed"])])
def test_the_swarm_pauses_while_a_barrier_is_late_and_lands_if_it_stays_so(silence, faults):
    options = Options(log=False, operated=False, code=UserCode(eastward, [fence]))
    with Flight(mission_with([{"takeoff": 0.6}, {"hold": 2}], [(0, 0, 0)]), options) as flight:
        flight.get_ready()
        loop, held, collect = flight.loop, [], flight.loop.code.collect

        def late():
            held.extend(collect())
            quiet = loop._last and 0 < loop._last.outputs.time - 3.8 < silence
            return [] if quiet else [held.pop() for _ in held[:]]

        loop.code.collect = late
        summary = flight.run()
    told = [event["kind"] for event in summary.events if event["kind"].startswith("barrier")]
    pause = ["barrier_late", *(faults or ["barrier_late_over"])]
    assert told == pause * (silence > 0.2) and summary.barriers["fence"] > 0
    assert summary.outcome == ("aborted" if faults else "completed")


@pytest.mark.parametrize(
    ("barrier", "steps", "words"),
    [
        (partial(tether, length=0.5), HOVER, "tether is -0.1 at the start of cf1 and cf2"),
        (fence, ["takeoff", {"goto": {"cf3": [2, 0, 1]}}], "2 (goto): the barrier fence is -0.5"),
        (lambda p: 0.5 - p[:, 2], HOVER, "1 (takeoff): the barrier <lambda> is -0.1 at the goal"),
        (lambda p: fence(p).min(), HOVER, "depends on 3 drones"),
        (lambda p: 1 - p.mean(axis=0), HOVER, "depends on 3 drones"),
        (with_gradient(fence, lambda p: -fence_slope(p)), HOVER, "not the slope of its value 0"),
        (with_gradient(fence, lambda p: p), HOVER, "shape (3, 3) for its gradient, not (3, 3, 3)"),
        (lambda p: fence(p) > 0, HOVER, "True or False"),
        (lambda p: None, HOVER, "returned None"),
        (lambda p: np.ones(10_001), HOVER, "the limit is 10000"),
        (raises, HOVER, "raised KeyError"),
    ],
)
def test_preflight_refuses(barrier, steps, words):
    summary = cfswarm.fly(mission_with(steps, THREE), barriers=[barrier], log=False)
    assert summary.outcome == "refused" and words in summary.findings[0]["cause"]


def test_preflight_warns_of_a_path_that_crosses_and_refuses_another_filter():
    orbit = {"orbit": {"center": [0, 0, 1], "radius": 1, "speed": 1, "duration": 7.3}}
    options = Options(log=False, operated=False, code=UserCode(None, [lambda p: 0.9 - p[:, 1]]))
    with Flight(mission_with(["takeoff", orbit]), options) as flight:
        [finding] = flight.preflight.findings
    assert finding.warning and "at the path of cf" in finding.cause
    summary = cfswarm.fly(mission_with(HOVER, safety={"filter": "none"}), barriers=[fence])
    assert summary.outcome == "refused" and "enforces no barriers" in str(summary.findings)


def test_a_gradient_gives_the_same_planes_with_fewer_calls():
    calls, position = [], np.array(THREE, dtype=float)

    def counted(position):
        calls.append(1)
        return 7 * fence(position)

    given = with_gradient(counted, lambda position: 7 * fence_slope(position))
    for barrier, count in ((given, 2), (counted, 2 + 11)):
        planes = tangents_of({"a": barrier}, TangentRequest(position, position))
        assert len(calls) == count and planes.least.tolist() == pytest.approx([6.3])
        assert planes.drones.tolist() == [[0, -1], [1, -1], [2, -1]]
        assert planes.offset == pytest.approx([1.5] * 3) and (planes.normals[:, 0, 0] == -1).all()


def test_barriers_of_one_name_are_told_apart():
    names = UserCode.checked(None, [lambda p: p, tether, lambda p: p], None).names
    assert names.barriers == ("<lambda>", "tether", "<lambda> #2")
    with pytest.raises(cfswarm.InputError, match="each of `barriers` must be a function"):
        cfswarm.fly(mission_with(HOVER), barriers=["tether"])


MINE = """\
import cfswarm
print("loaded")
class Steady:
    def __call__(self, state):
        print("asked")
        return state.default
def fence(position):
    return 1.5 - position[:, 0]
"""


def test_the_command_line_flies_code_from_a_file(tmp_path, monkeypatch, capsys):
    mission, mine = write(tmp_path / "m.yaml", MISSION), write(tmp_path / "my code.py", MINE)
    own = "--controller", f"{mine}:Steady", "--barrier", f"{mine}:fence"
    steps = "--set", "steps=[{takeoff: 0.3}, {hold: 0.1}]", "--log", "a.mcap"
    status, out, err = run_command(
        monkeypatch, capsys, "fly", mission, "--sim", "--json", *own, *steps
    )
    assert status == 0 and "the least value of fence was 0.4" in err and err.count("loaded") == 1
    assert json.loads(out)["barriers"]["fence"] == pytest.approx(0.5, abs=0.06)
    assert cfswarm.read_log("a.mcap").code == {"controller": "Steady", "barriers": ("fence",)}


@pytest.mark.parametrize(
    ("text", "spec", "words"),
    [
        (MINE, "mine.py", "expected FILE.py:NAME"),
        (MINE, "other.py:fence", "other.py: No such file"),
        (MINE, "mine.py:fense", "mine.py has no 'fense'; did you mean"),
        ("fence = 3", "mine.py:fence", "must be a function"),
        ("\ndef fence(:", "mine.py:fence", "mine.py:2: invalid syntax"),
        ("\nimport no_such", "mine.py:fence", "No module named 'no_such'\") at "),
        ("import cfswarm\ncfswarm.fly('m.yaml')", "mine.py:fence", "starts a flight of its own"),
    ],
)
def test_a_file_that_cannot_be_used_is_bad_input(text, spec, words, tmp_path, monkeypatch, capsys):
    write(tmp_path / "m.yaml", MISSION), write(tmp_path / "mine.py", text)
    status, _, err = run_command(monkeypatch, capsys, "fly", "m.yaml", "--sim", "--barrier", spec)
    assert status == 2 and words in err and "Traceback" not in err


def test_a_log_whose_planes_name_another_drone_is_refused(tmp_path):
    tick, stray = make_tick(0), np.array([[7, -1]])
    tick.inputs.tangents = (Tangents(np.empty(0), np.zeros(1, int), stray, np.ones(6), np.ones(1)),)
    write_log(tmp_path / "a.mcap", [tick])
    with pytest.raises(cfswarm.InputError, match="a drone that the flight does not have"):
        cfswarm.read_log(tmp_path / "a.mcap")


def test_an_episode_is_not_pushed_by_the_planes_of_where_the_drones_were():
    def column(position):
        return np.linalg.norm(position[:, :2], axis=1) - 0.4

    env = cfswarm.Env(mission_with(HOVER, [(1, 0, 0)]), barriers=[column])
    env.reset(seed=0, options={"positions": [[-1, 0, 1]]})
    infos = [env.step(np.zeros((1, 3)))[-1] for _ in range(5)]
    assert not any(info["correction"].any() for info in infos)


@pytest.mark.realtime
def test_a_real_backend_of_ones_own_does_not_wait_for_a_barrier():
    class Paced(SimBackend):
        simulated = False

        def observe(self):
            time.sleep(0.001)  # lets the barrier's thread run
            return super().observe()

    mission, release, threads = mission_with(HOVER, [(0, 0, 0)]), threading.Event(), set()
    backend = Paced(mission, 0)

    def hanging(position):
        threads.add(threading.current_thread().name)
        if position[0, 2] > 0.55 and backend.lab.time > 3:
            release.wait(60)
        return fence(position)

    summary = cfswarm.fly(mission, backend=backend, barriers=[hanging], log=False)
    release.set()
    assert threads == {"barriers"} and faults_of(summary) == [("barrier_failed", "cf1")]
