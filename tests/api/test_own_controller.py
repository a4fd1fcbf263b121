"""What a user's controller sees, what becomes of its commands, and its signals in the log."""

import csv
import dataclasses
import io
import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.flights import ROOT, faults_of
from support.mission_files import mission_with

import cfswarm
from cfswarm.analysis.report.page import render_report
from cfswarm.autopilot.answers import ask
from cfswarm.flightlog.export import export_csv
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.load import apply_overrides
from cfswarm_sim.backend import SimBackend

geometric = runpy.run_path(ROOT / "examples" / "geometric_controller.py")["geometric"]
ORBIT = {"orbit": {"center": [0, 0, 1], "radius": 0.8, "speed": 1, "duration": 5}}
BOX = {"box": {"min": [2, 2, 0], "max": [2.4, 2.8, 1]}, "yaw_deg": 10}
HOSTILE = "=<b>x</b>"


def kinds(summary):
    return [event["kind"] for event in summary.events if event["level"] != "info"]


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    """Heavy drones in a wind, which circle and turn by thrust and attitude."""
    lab = {"mass_scale": 1.1, "wind": [1, 0, 0], "gust": 0}
    mission = mission_with([{"takeoff": 1}, ORBIT], obstacles=[BOX], sim=lab)
    backend, states, commands, truths = SimBackend(mission, 0), [], [], []

    def turning(state):
        given, turn = geometric(state), Rotation.from_rotvec([0, 0, np.sin(state.flight_time - 4)])
        signals = {"V": given.signals["V"], "t": state.time, HOSTILE: state.goal - state.position}
        if state.flight_time > 8:
            signals["late"] = [1, 2, 3]
        attitude = (Rotation.from_quat(given.attitude) * turn).as_quat()
        states.append(state)
        commands.append(dataclasses.replace(given, attitude=attitude, signals=signals))
        truths.append(backend.lab.drones[["qx", "qy", "qz", "qw", "wx", "wy", "wz"]].tolist())
        return commands[-1]

    path = tmp_path_factory.mktemp("orbit") / "a.mcap"
    summary = cfswarm.fly(mission, backend=backend, controller=turning, log=path)
    assert summary.outcome == "completed" and kinds(summary) == []
    assert states[-1].time < 8  # the orbit does not wait for headings that are not flown
    log = cfswarm.read_log(path)
    ticks = np.searchsorted(log.time, [state.flight_time - 1e-6 for state in states])
    return path, log, ticks, states, commands, np.array(truths)


def test_a_safe_command_is_sent_as_it_is(orbit):
    _, log, ticks, _, commands, _ = orbit
    free = log.correction[ticks] == 0
    thrust = np.array([command.thrust for command in commands])
    up = Rotation.from_quat(np.vstack([each.attitude for each in commands])).apply([0, 0, 1])
    angles = np.stack([log.yaw, log.pitch_setpoint, log.roll_setpoint], axis=2)[ticks]
    sent = Rotation.from_euler("ZYX", angles.reshape(-1, 3)).apply([0, 0, 1])
    same = np.abs(log.thrust_setpoint[ticks] - thrust) < 1e-7
    assert free.mean() > 0.95 and same[free].mean() > 0.98
    assert np.abs(sent - up)[same.ravel()].max() < 1e-4


def test_it_tracks_by_cancelling_the_disturbance_that_it_is_shown(orbit):
    _, log, ticks, states, _, _ = orbit
    assert np.abs(log.true_position - log.goal)[ticks[-400:]].mean() < 0.02
    x, _, z = np.mean([state.disturbance for state in states[-500:]], axis=(0, 1))
    assert x > 0.2 and z < -0.4  # downwind, and heavy
    assert states[0].mass == pytest.approx([log.mission.drones["cf1"].airframe.mass] * 2)
    assert states[-1].bound == pytest.approx(log.bound[ticks[-1]], abs=1e-4)


def test_the_attitude_and_its_rate_are_the_drones_own(orbit):
    *_, states, _, truths = orbit
    shown, later = states[100:-2], truths[102:].reshape(-1, 7)  # by the delay
    attitude = Rotation.from_quat(np.vstack([state.attitude for state in shown]))
    assert (attitude.inv() * Rotation.from_quat(later[:, :4])).magnitude().mean() < 0.03
    rates = np.vstack([state.angular_velocity for state in shown])
    assert later[:, 6].std() > 0.5 and np.abs(rates - later[:, 4:]).mean(axis=0).max() < 0.1
    assert all(np.corrcoef(rates[:, k], later[:, 4 + k])[0, 1] > 0.7 for k in range(3))


def test_the_reference_foretells_the_goals(orbit):
    states = [state for state in orbit[3] if state.goal_velocity.any()]
    assert len(states) > 400
    for now, later in zip(states[::20], states[70::20], strict=False):
        ahead = now.reference([0, later.flight_time - now.flight_time])
        assert ahead == pytest.approx(np.array([now.goal, later.goal]), abs=1e-3)
    before, now, after = (middle := states[150]).reference([-0.01, 0, 0.01])
    assert np.linalg.norm(middle.goal_acceleration, axis=1).min() > 1
    assert (before + after - 2 * now) / 1e-4 == pytest.approx(middle.goal_acceleration, abs=0.01)
    assert middle.reference([1e3]) == pytest.approx(states[-1].goal[None], abs=1e-4)


def test_the_obstacles_are_shown_and_the_state_is_a_dictionary(orbit):
    state = orbit[3][0]
    [box] = state.obstacles
    assert [*box.center, *box.half_size, box.height] == pytest.approx([2.2, 2.4, 0, 0.2, 0.4, 1])
    assert box.yaw == pytest.approx(np.radians(10)) and state["obstacles"].shape == (1, 11)
    assert state["position"] is state.position and state["time"] == state.time


def test_a_state_is_still_made_as_it_was_released():
    state = cfswarm.SwarmState(0.0, ("a",), *np.ones((5, 1, 3)))
    assert state.reference([2]).tolist() == [[[3, 3, 3]]] and len(state.obstacles) == 0
    assert dataclasses.replace(state, time=2.0)["time"] == 2


def test_the_log_names_it_and_replays_without_it(orbit):
    path, log, *_ = orbit
    assert log.code == {"controller": "turning"} and compare(LogReader(path)).matches


def test_its_signals_reach_the_arrays_the_csv_and_the_report(orbit):
    path, log, ticks, _, commands, _ = orbit
    assert (log.signals["V"][ticks] == [each.signals["V"] for each in commands]).all()
    assert np.isnan(log.signals["V"][: ticks[0]]).all()
    shapes = {name: values.shape[1:] for name, values in log.signals.items()}
    assert shapes == {"V": (2,), "t": (), HOSTILE: (2, 3), "late": (3,)}
    assert np.isfinite(log.signals["late"][ticks, 0]).tolist() == (log.time[ticks] > 8).tolist()

    export_csv(LogReader(path), file := io.StringIO())
    row = [*csv.DictReader(io.StringIO(file.getvalue()))][2 * ticks[-1] + 1]
    wanted = commands[-1].signals
    assert float(row["V"]) == pytest.approx(wanted["V"][1]) and row["late[2]"] == "3"
    assert float(row[f"'{HOSTILE}[2]"]) == pytest.approx(wanted[HOSTILE][1, 2])

    page = render_report([LogReader(path)])
    assert "<h3>Signal V</h3>" in page and "own controller turning" in page and HOSTILE not in page


def test_a_signal_that_cannot_be_logged_is_told_and_the_flight_goes_on():
    def controller(state):
        signals = {"grows": np.ones(1 + (state.flight_time > 2.7)), "fine": np.inf}
        return cfswarm.Command(acceleration=state.default, signals=signals)

    summary = cfswarm.fly(mission_with([{"takeoff": 0.3}, {"hold": 0.5}]), controller=controller)
    assert summary.outcome == "completed" and kinds(summary) == ["signal_dropped"]
    assert "`grows` changed its shape from (1,) to (2,)" in str(summary.events)


LEVEL = [[0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("given", "field", "words"),
    [
        ({}, "failure", "needs an acceleration, or thrust and attitude"),
        ({"thrust": [0.3]}, "failure", "needs an acceleration, or thrust and attitude"),
        ({"thrust": [0.3], "attitude": LEVEL, "acceleration": [[0] * 3]}, "failure", "needs"),
        ({"thrust": [np.nan], "attitude": LEVEL}, "failure", "NaN or infinity for thrust"),
        ({"thrust": [0.3], "attitude": [[0, 0, 0]]}, "failure", "(1, 3) for attitude, not (1, 4)"),
        ({"thrust": [0.3], "attitude": [[0, 0, 0, 0]]}, "failure", "no unit quaternion"),
        ({"thrust": [0.3], "attitude": [[1e300] * 4]}, "failure", "no unit quaternion"),
        ({"signals": {"a": "text"}}, "dropped", "`a` is no number"),
        ({"signals": {"a": [[1], [1, 2]]}}, "dropped", "`a` is no number"),
        ({"signals": {"a\n": 1}}, "dropped", "printable"),
        ({"signals": {"a": np.ones(10_001)}}, "dropped", "beyond the limit"),
        ({"signals": [1]}, "dropped", "no dictionary"),
    ],
)
def test_a_command_is_checked(given, field, words):
    given = given | {"acceleration": [[0, 0, 0]]} if field == "dropped" else given
    state = cfswarm.SwarmState(0.0, ("a",), *np.zeros((5, 1, 3)))
    answer = ask(lambda state: cfswarm.Command(**given), state)
    assert words in getattr(answer, field) and not answer.signals


def test_a_rotation_is_an_attitude_and_a_tuple_is_no_command():
    state, turn = cfswarm.SwarmState(0.0, ("a",), *np.zeros((5, 1, 3))), Rotation.identity(1)
    given = cfswarm.Command(thrust=[0.3], attitude=turn)
    assert ask(lambda state: given, state).attitude.tolist() == LEVEL
    assert "write cfswarm.Command" in ask(lambda state: ([0.3], LEVEL), state).failure


def test_gravity_that_was_left_in_is_told():
    mission = mission_with([{"takeoff": 0.5}, {"hold": 2.5}], [(0, 0, 0)])
    summary = cfswarm.fly(mission, controller=lambda state: [[0, 0, 9.81]], log=False)
    assert "asking cf1 for 10 m/s^2" in str(summary.events) and kinds(summary)[0] == "too_much"


def test_a_controller_that_the_filter_overrules_gets_no_warning():
    def pd(state):
        return 3 * np.clip(state.goal - state.position, -1, 1) - 3 * state.velocity

    summary = cfswarm.fly(ROOT / "missions" / "exchange.yaml", controller=pd, log=False)
    assert summary.thrust_correction_n["max"] > 0.1 and kinds(summary) == []


@pytest.mark.parametrize("seed", range(3))
def test_any_thrust_and_attitude_leave_the_drones_apart_and_whole(seed):
    def reckless(state):
        random = np.random.default_rng([seed, int(state.flight_time / (0.01, 0.12, 0.9)[seed])])
        attitude = Rotation.random(2, random_state=random).as_quat()
        return cfswarm.Command(thrust=random.uniform(-1, 2, 2), attitude=attitude)

    mission = mission_with([{"takeoff": 0.8}, {"hold": 4}], [(0.3, 0, 0), (-0.3, 0, 0)])
    mission = apply_overrides(mission, ["drones.*.airframe=cf21"])
    summary = cfswarm.fly(mission, controller=reckless, seed=seed, log=False)
    assert faults_of(summary) == [] and summary.min_separation > 1 and summary.touch_down_m_s < 0.5


def test_a_controller_that_chatters_does_not_shake_a_drone_down():
    def shaking(state):
        return state.default * [0, 0, 1] + np.array([10, 10, 0]) * (-1) ** int(state.time / 0.12)

    mission = mission_with([{"takeoff": 1}, {"hold": 4}], [(0, 0, 0)])
    summary = cfswarm.fly(apply_overrides(mission, ["drones.*.airframe=cf21"]), controller=shaking)
    log = cfswarm.read_log(summary.log)
    assert log.true_position[log.mode == 2, 2].min() > 0.85
    assert kinds(summary).count("chatter") == 1 and compare(LogReader(summary.log)).matches


@pytest.mark.parametrize(
    "settings", [["sim.mocap_noise=0.002"], ["drones.*.tracking=onboard", "sim.positioning=loco"]]
)
def test_the_noise_of_a_sound_controller_is_no_chatter(settings):
    mission = apply_overrides(mission_with([{"takeoff": 1}, ORBIT]), settings)
    summary = cfswarm.fly(mission, controller=geometric, log=False)
    assert summary.outcome == "completed" and "chatter" not in kinds(summary)
