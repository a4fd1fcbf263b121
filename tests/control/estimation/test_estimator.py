import numpy as np
import pytest
from support.flights import exchange, flown, true_path

from benchmarks.scenarios import build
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


@pytest.mark.parametrize("kind", ["body_jump", "body_flip", "quaternion_sign"])
def test_a_glitch_barely_moves_the_flight(kind):
    clean = true_path(flown(exchange())[1])
    struck = true_path(flown(exchange(f"sim.faults=[{{kind: {kind}, drone: cf1, at: 1.5}}]"))[1])
    assert np.abs(clean[:280] - struck[:280]).max() < 0.003


@pytest.mark.parametrize(("command", "mocap"), [(0.015, 0.008), (0.04, 0.02), (0.07, 0.03)])
def test_a_delay_that_the_mission_does_not_state_is_measured(command, mocap):
    mission = exchange(f"sim.command_delay={command}", f"sim.mocap_delay={mocap}")
    found = []
    with Flight(mission, Options(log=False, operated=False)) as flight:
        flight.warm_up()
        flight.prepare()
        estimator = flight.loop.autopilot.estimator
        flight.loop.listeners.append(lambda tick: found.append(estimator.delay + estimator.latency))
        assert flight.run().outcome == "completed"
    assert np.median(found[200:700]) == pytest.approx(command + mocap, abs=0.025)


def test_a_noise_free_hover_is_not_taken_for_a_frozen_body():
    overrides = ["sim.ideal=true", "control.delay=0"]
    summary, _ = flown(build([[0, 0]], hold=40, overrides=overrides))
    assert summary.outcome == "completed"
    assert "dropout" not in [event["kind"] for event in summary.events]
