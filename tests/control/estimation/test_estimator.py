import numpy as np
import pytest
from support.cases import first
from support.flights import assert_arrived, exchange, flown, true_path

from benchmarks.scenarios import build
from cfswarm.control.estimation.estimator import Estimator
from cfswarm.core.observation import Observation, PoseFrame
from cfswarm.core.state import Feedback
from cfswarm.core.vehicle import Vehicle
from cfswarm.flight.run import Flight, Options


def errors(ticks):
    """Of position and velocity, in the crossing."""
    truth = true_path(ticks)
    crossing = [i for i, tick in enumerate(ticks) if tick.outputs.phase == "goto"]
    position = np.array([tick.outputs.position for tick in ticks]) - truth
    velocity = np.array([tick.outputs.velocity for tick in ticks]) - np.gradient(
        truth, 0.01, axis=0
    )
    return np.abs(position[crossing]).max(), np.abs(velocity[crossing]).max()


@pytest.mark.parametrize("rate", [50, 100, 360])
def test_the_estimate_is_for_now_at_any_mocap_rate_and_a_long_latency(rate):
    delay = ["mocap.latency=0.04", "sim.mocap_delay=0.04", "sim.command_delay=0.015"]
    position, velocity = errors(flown(exchange(f"sim.mocap_rate={rate}", *delay))[1])
    assert position < 0.008  # without compensation, 0.04 m at cruise speed
    assert velocity < 0.12


def test_a_dropout_is_coasted_through_on_the_model():
    fault = "sim.faults=[{kind: stream_dead, at: 4.8, duration: 0.3}]"
    _, ticks = flown(exchange(fault))
    assert max(tick.outputs.pose_age.max() for tick in ticks[50:]) > 0.29
    assert errors(ticks)[0] < 0.05


def test_a_glitch_barely_moves_the_flight():
    def path(*faults):
        return true_path(flown(exchange("steps=[takeoff]", *faults))[1])[:280]

    clean = path()
    for kind in ("body_jump", "body_flip", "quaternion_sign"):
        struck = path(f"sim.faults=[{{kind: {kind}, drone: cf1, at: 1.5}}]")
        assert np.abs(clean - struck).max() < 0.003, kind


@pytest.mark.parametrize(
    ("command", "mocap"),
    [(0.015, 0.008), (0.04, 0.02), (0.07, 0.03), (0.175, 0.008), (0.015, 0.168)],
)
def test_a_delay_that_the_mission_does_not_state_is_measured(command, mocap):
    mission = exchange(f"sim.command_delay={command}", f"sim.mocap_delay={mocap}")
    found = []
    with Flight(mission, Options(log=False, operated=False)) as flight:
        flight.warm_up()
        flight.prepare()
        estimator = flight.loop.autopilot.estimator
        flight.loop.listeners.append(lambda tick: found.append(estimator.delay + estimator.latency))
        assert flight.run().outcome == "completed"
    assert np.median(found[250:700]) == pytest.approx(command + mocap, abs=0.025)


def test_a_noise_free_hover_is_not_taken_for_a_frozen_body():
    overrides = ["sim.ideal=true", "control.delay=0"]
    summary, _ = flown(build([[0, 0]], hold=40, overrides=overrides))
    assert summary.outcome == "completed"
    assert "dropout" not in [event["kind"] for event in summary.events]


@pytest.mark.parametrize("noise", [0.0003, 0.003, 0.01])
def test_pose_noise_is_measured_and_the_stated_errors_cover_the_true_ones(noise):
    random, start = np.random.default_rng(0), np.array([[1.0, 2.0, 0.0]])
    estimator, states = Estimator([Vehicle()], start), []
    for time in np.arange(400) / 100:
        frame = PoseFrame(time, start + random.normal(0, noise, 3), np.full((1, 4), np.nan))
        states.append(estimator.update(Observation(time, [frame]), Feedback.nothing(1)))
    assert states[-1].sample.noise[0] == pytest.approx(noise, rel=0.15)
    found = np.concatenate([state.at_capture for state in states[100:]])
    for name, error in (("position", found["position"] - start), ("velocity", found["velocity"])):
        bound = found[f"{name}_error"]
        assert (np.abs(error) < bound[:, None]).mean() > 0.98
        assert bound.mean() < 7 * error.std()


@pytest.mark.parametrize(
    "overrides",
    [
        ["sim.mocap_noise=0.01", "sim.mocap_noise_deg=3"],
        ["sim.mocap_noise=0.002", "sim.command_delay=0.11"],
        ["sim.mocap_delay=0.168", "sim.attitude=identified", "sim.heading_deg=random"],
    ],
)
def test_noise_and_delay_raise_no_alarm(overrides):
    assert_arrived(flown(exchange(*overrides), seed=3)[0])


@pytest.mark.parametrize("seed", first(1, of=range(3)))
def test_much_of_both_raises_none_in_a_take_off_and_no_drone_sinks_back(seed):
    """A crossing of the ring is beyond the controller here in about one flight of four."""
    rough = "sim.mocap_noise=0.01", "sim.command_delay=0.175", "steps=[takeoff, {hold: 2}]"
    summary, ticks = flown(exchange(*rough), seed=seed)
    assert_arrived(summary)
    z = np.array([tick.true_position[:, 2] for tick in ticks if tick.outputs.phase == "takeoff"])
    assert z[np.maximum.accumulate(z) > 0.07].min() > 0.05
