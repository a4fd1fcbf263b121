import runpy
import signal

import numpy as np
import pytest
from support.flights import EXCHANGE, ROOT, faults_of
from support.operating import private_home

import cfswarm


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with private_home(monkeypatch):
        yield


def test_every_public_name_loads_and_no_other():
    assert all(getattr(cfswarm, name).__name__ == name for name in cfswarm.__all__)
    assert not hasattr(cfswarm, "Station")


@pytest.mark.parametrize(
    "example",
    [
        *("script", "own_controller", "one_by_one", "streaming", "orbit_wand"),
        *(
            "geometric_controller",
            "tracking_mpc",
            "connectivity_barrier",
            "own_learner",
            "ablation",
        ),
    ],
)
def test_the_examples_run(example, capsys):
    runpy.run_path(ROOT / "examples" / f"{example}.py", run_name="__main__")
    assert "completed" in capsys.readouterr().out


def test_a_seed_gives_the_same_flight_and_the_log_reads_back(tmp_path):
    first = cfswarm.fly(EXCHANGE, seed=3, log=tmp_path / "a.mcap")
    again = cfswarm.fly(cfswarm.load_mission(EXCHANGE), seed=3, log=False)
    assert (again.min_distance_m, again.log) == (first.min_distance_m, None)
    assert cfswarm.fly(EXCHANGE, seed=4, log=False).min_distance_m != first.min_distance_m
    assert cfswarm.read_log(first.log).summary == first.as_dict()


def raises(state):
    raise KeyError("oops")


def exits(state):
    raise SystemExit


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        (raises, f"KeyError('oops') at {__file__}:{raises.__code__.co_firstlineno + 1}:"),
        (exits, "SystemExit"),
        (lambda state: state.default * np.nan, "NaN"),
        (lambda state: None, "returned None"),
        (lambda state: "fast", "returned a str, not an array of shape (6, 3)"),
    ],
)
def test_a_controller_that_fails_lands_the_swarm(failure, words):
    def controller(state):
        return failure(state) if state.time > 1.5 else state.default

    summary = cfswarm.fly(EXCHANGE, controller=controller, log=False)
    assert faults_of(summary) == [("controller_failed", None)]
    assert words in str(summary.events)
    assert summary.outcome == "aborted" and summary.touch_down_m_s < 0.7


class Remembers:
    def __init__(self):
        self.times, self.answers = [], []

    def __call__(self, state):
        self.times.append(state.flight_time)
        self.answers.append(state.default + 0.1)
        return self.answers[-1]


def test_a_controller_with_a_memory_has_the_logs_clock_and_finds_its_commands_there():
    steps = "steps=[{takeoff: 0.3}, {hold: 0.5}, {hold: 0.5}]"
    mission, controller = cfswarm.load_mission(EXCHANGE, ["drones=[cf1]", steps]), Remembers()
    log = cfswarm.read_log(cfswarm.fly(mission, controller=controller).log)
    flying = log.mode[:, 0] == 2
    assert flying.sum() >= 100 and log.time[flying] == pytest.approx(controller.times)
    assert np.abs(log.nominal[flying] - controller.answers).max() < 1e-5
    with pytest.raises(cfswarm.InputError, match="an instance"):
        cfswarm.fly(mission, controller=Remembers)


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 0, -1), (0, 0, 1), None])
def test_a_reckless_controller_is_kept_apart_and_inside(direction, tmp_path):
    def reckless(state):
        state.position[:, 2] = 0  # its own copy
        return -1e9 * state.position if direction is None else np.tile(direction, (6, 1)) * 1e9

    mission = cfswarm.load_mission(EXCHANGE, ["steps=[takeoff, {hold: 6}]"])
    summary = cfswarm.fly(mission, controller=reckless)
    log = cfswarm.read_log(summary.log)
    assert summary.outcome == "completed" and summary.min_separation > 1.2
    # In a heap, the downwash of several drones can press the lowest onto the floor.
    assert direction is None or summary.touch_down_m_s < 0.7
    assert (np.abs(log.true_position[..., :2]) < 2.2).all() and log.true_position[
        ..., 2
    ].max() < 2.4


def test_a_script_refuses_a_bad_step_and_flies_on_then_lands_when_left():
    with cfswarm.Swarm(EXCHANGE) as swarm:
        with pytest.raises(cfswarm.InputError, match="takeoff"):
            swarm.go_to({"cf1": (0, 0, 1)})
        swarm.takeoff(0.6)
        with pytest.raises(cfswarm.InputError, match="cf1"):
            swarm.go_to({"cf1": (9, 0, 1)})
        with pytest.raises(cfswarm.InputError, match="cf9"):
            swarm.go_to({"cf9": (0, 0, 1)})
        swarm.go_to({"cf1": np.array([0, 0, 1.5])})
        assert swarm.positions[:2] == pytest.approx(
            np.array([[0, 0, 1.5], [0.65, 1.126, 0.6]]), abs=0.05
        )
    assert swarm.summary.outcome == "completed" and swarm.positions[:, 2].max() < 0.05
    with pytest.raises(RuntimeError, match="with"):
        swarm.takeoff()


def test_a_script_that_raises_lands_first():
    with pytest.raises(ZeroDivisionError), cfswarm.Swarm(EXCHANGE) as swarm:
        swarm.takeoff()
        raise ZeroDivisionError
    assert swarm.summary.outcome == "aborted" and swarm.summary.touch_down_m_s < 0.7


@pytest.mark.parametrize(
    ("fault", "outcome"),
    [
        ("{kind: drone_off, drone: cf2}", "refused"),
        ("{kind: body_missing, drone: cf2, at: 1}", "aborted"),
    ],
)
def test_a_script_hears_of_a_refusal_or_a_fault(fault, outcome):
    mission = cfswarm.load_mission(EXCHANGE, [f"sim.faults=[{fault}]"])
    with pytest.raises(cfswarm.FlightError, match="cf2") as raised, cfswarm.Swarm(mission) as swarm:
        swarm.takeoff()
    assert raised.value.summary.outcome == outcome


def test_once_the_flight_has_ended_ctrl_c_is_the_scripts_again():
    mission = cfswarm.load_mission(EXCHANGE, ["sim.faults=[{kind: stream_dead, at: 1}]"])
    with pytest.raises(KeyboardInterrupt), cfswarm.Swarm(mission) as swarm:
        with pytest.raises(cfswarm.FlightError):
            swarm.takeoff()
        with pytest.raises(cfswarm.FlightError):
            print(swarm.positions)
        signal.raise_signal(signal.SIGINT)
