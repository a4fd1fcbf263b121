"""What the stages tell each other, and what happens when a listener fails."""

from unittest.mock import patch

import numpy as np
import pytest
from support.flights import Lab, exchange, faults_of, flown
from support.mission_files import mission_with

from cfswarm.autopilot.tuning import GuidanceTuning, LandingTuning, Tuning
from cfswarm.flight.run import Flight, Options, run_flight
from cfswarm.flight.user.code import UserCode
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader

HOP = [{"takeoff": 0.5}, {"hold": 1}]


def message_of(summary):
    return next(event["message"] for event in summary.events if event["level"] == "fault")


@pytest.mark.parametrize(("passes_on", "detours"), [(False, False), (True, True)])
def test_a_detour_is_told_only_if_it_is_flown(passes_on, detours):
    def waiting(state):
        stay = -4 * state.velocity + 6 * ([[1, 0, 0.5], [-1, 0, 0.5]] - state.position)
        return stay if state.time < 4 and not passes_on else state.default

    # A barrier, of which the navigation function knows nothing, stalls the one that passes it on.
    def wall(position):
        return np.hypot(2 * position[1, 0] + 2, (position[1, 1] - 0.8) / 0.2 * 1.5) - 1.5

    steps = [{"takeoff": 0.5}, {"goto": {"cf2": [-1, 1.6, 0.5]}, "time_limit": 7}]
    code = UserCode(waiting, [wall] * passes_on)
    summary, _ = flown(mission_with(steps, [(0.5, -0.5, 0), (-1, 0, 0)]), code=code)
    assert ("deadlock" in [event["kind"] for event in summary.events]) == detours


@pytest.mark.parametrize("failing", ["listener", "scorer"])
def test_an_exception_after_the_step_lands_the_swarm_under_the_filter(failing):
    calls = []

    def listener(tick):
        calls.append(tick)
        if failing == "listener" and tick.outputs.time > 6.2:
            raise KeyError("oops")

    def see(observation, time):
        if failing == "scorer" and 5.8 < time < 5.85:
            observation.truth.acceleration = np.zeros((2, 2))
        return observation

    mission = exchange()
    summary = run_flight(mission, Options(Lab(mission, see), log=False, operated=False), listener)
    assert faults_of(summary) == [("station_fault", None)] and summary.outcome == "aborted"
    assert summary.min_separation > 1.7 and summary.touch_down_m_s < 0.35
    assert [event["kind"] for event in summary.events].count("landed") == 6
    assert (len(calls) < summary.ticks) == ("KeyError('oops')" in message_of(summary))


@pytest.mark.parametrize("oriented", [True, False])
def test_what_is_sent_is_the_filters_answer_also_while_the_heading_is_excited(oriented):
    def see(observation, time):
        for frame in observation.frames if not oriented else ():
            frame.quaternion[:] = np.nan
        return observation

    mission, excited, unsure = exchange("steps=[takeoff]"), 0, 0
    gain = mission.drones["cf1"].airframe.tilt_gain
    with Flight(mission, Options(Lab(mission, see), log=False, operated=False)) as flight:
        flight.get_ready()
        mapping = flight.loop.autopilot.mapping
        while flight.loop.outcome is None:
            with patch.object(mapping, "update", wraps=mapping.update) as mapped:
                outputs, now = flight.loop.tick().outputs, flight.loop.autopilot._situation
            state, response = now.state, now.state.response
            roll = gain * outputs.setpoints.roll + response["roll_bias"]
            pitch = gain * outputs.setpoints.pitch + response["pitch_bias"]
            slope = (np.tan(pitch) - 1j * np.tan(roll) / np.cos(pitch)) * np.exp(1j * state.yaw)
            x, y, z = mapped.call_args.args[1].desired.T
            flying = state.airborne & now.life.steered
            np.testing.assert_allclose((slope * z)[flying], (x + 1j * y)[flying], atol=1e-9)
            excited += np.abs(response["pitch_excitation"]).max() > 0.05
            if (flying & (response["confidence"] < 0.5)).any():
                unsure += 1
                assert not outputs.assumptions_held
    assert excited > 50 and (oriented or unsure > 10)
    assert flight.loop.outcome == "completed"


def test_the_log_holds_the_tuning_and_a_replay_uses_it(tmp_path):
    tuning = Tuning(guidance=GuidanceTuning(landing=LandingTuning(room=0.5)))
    mission = mission_with(HOP, [(0, 0, 0), (0.4, 0, 0)])
    options = Options(log=tmp_path / "a.mcap", operated=False, tuning=tuning)
    run_flight(mission, options)
    log = LogReader(tmp_path / "a.mcap")
    assert log.header.tuning == tuning and compare(log).matches
    assert np.ptp(list(log.ticks())[-1].true_position[:, 0]) > 0.6
