"""Stages that are handed in, and what happens when they or a listener fail."""

import numpy as np
import pytest
from support.barriers import Fence
from support.flights import Lab, assert_arrived, exchange, faults_of, flown, true_path
from support.mission_files import mission_with

from cfswarm.autopilot.stages import Stages
from cfswarm.autopilot.step import Autopilot
from cfswarm.autopilot.tuning import GuidanceTuning, LandingTuning, Tuning
from cfswarm.control.learning.learner import Validation
from cfswarm.control.learning.observer import Disturbance
from cfswarm.core.observation import Connection, DroneInfo
from cfswarm.flight.run import Flight, Options, run_flight
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader

HOP = [{"takeoff": 0.5}, {"hold": 1}]


def message_of(summary):
    return next(event["message"] for event in summary.events if event["level"] == "fault")


class Residual:
    """A learner that trusts the Kalman filter's residual, and spoils its answer after 2 s."""

    def __init__(self, spoil=lambda disturbance: disturbance):
        self._spoil = spoil

    def update(self, state, previous, refits):
        flying = state.sample.usable
        nothing = np.full(len(flying), np.nan)
        mean = state.residual * flying[:, None]
        state.at_actuation.position[:] = np.nan  # it has a copy
        answer = Disturbance(
            mean, [0.77] * len(flying), flying, Validation(nothing, nothing, None, ())
        )
        return self._spoil(answer) if state.time > 2 else answer

    def reset(self, drones):
        pass


def test_a_learner_that_is_handed_in_is_flown():
    summary, ticks = flown(mission_with(HOP), stages=Stages(learner=Residual()))
    assert_arrived(summary)
    assert {bound for tick in ticks for bound in tick.outputs.bound} == {0.77}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda given: given._replace(mean=given.mean[:1]), "shape (1, 3) for mean, not (2, 3)"),
        (lambda given: given._replace(bound=[0.1, np.nan]), "NaN or infinity for bound"),
        (lambda given: given._replace(bound=[0.1, -1]), "a negative bound"),
        (lambda given: given._replace(split=[[0.1, -1]] * 2), "a negative bound"),
        (lambda given: given._replace(mean=given.mean + 1e200), "over 30 m/s^2"),
        (lambda given: 1 / 0, "ZeroDivisionError('division by zero') at " + __file__),
    ],
)
def test_a_learner_that_fails_is_named_and_the_swarm_lands_without_it(spoil, words):
    summary, _ = flown(mission_with(HOP), stages=Stages(learner=Residual(spoil)))
    assert faults_of(summary) == [("stage_failed", None)] and summary.touch_down_m_s < 0.7
    assert message_of(summary).startswith("the learner") and words in message_of(summary)


def test_a_barrier_that_is_handed_in_holds_six_drones():
    starts = [(x, y, 0) for x in (-1, -0.4, 0.2) for y in (-0.6, 0)]
    steps = [{"takeoff": 0.5}, {"goto": {"cf6": [1, 1, 0.5]}, "time_limit": 3}]
    summary, ticks = flown(mission_with(steps, starts), stages=Stages(barriers=[Fence()]))
    assert faults_of(summary) == [("step_timeout", None)]
    assert 0.8 < true_path(ticks)[..., :2].sum(axis=2).max() < 1


def test_a_barrier_that_fails_is_named_and_the_swarm_lands_without_it():
    class Stray(Fence):
        def rows(self, scene):
            rows = super().rows(scene)
            return rows._replace(drones=rows.drones + 1) if len(rows.lower) == 2 else rows

    summary, _ = flown(
        mission_with(HOP, [(0, 0, 0), (-1, 0, 0)]), stages=Stages(barriers=[Stray()])
    )
    assert faults_of(summary) == [("stage_failed", None)] and summary.touch_down_m_s < 0.7
    assert "the barrier Stray returned a row for drones 2, 0" in message_of(summary)


def test_a_filter_that_cannot_enforce_a_barrier_does_not_drop_it_in_silence():
    mission = mission_with(HOP, safety={"filter": "thrust"})
    with pytest.raises(ValueError, match="cannot enforce barriers"):
        Autopilot(mission, Connection((DroneInfo(),) * 2), Stages(barriers=[Fence()]))


@pytest.mark.parametrize(("passes_on", "detours"), [(False, False), (True, True)])
def test_a_detour_is_told_only_if_it_is_flown(passes_on, detours):
    def waiting(state):
        stay = -4 * state.velocity + 6 * ([[1, 0, 0.5], [-1, 0, 0.5]] - state.position)
        return stay if state.time < 4 and not passes_on else state.default

    # A barrier, of which the navigation function knows nothing, stalls the one that passes it on.
    steps = [
        {"takeoff": 0.5},
        {"goto": {"cf2": [0, 2 if passes_on else 0.5, 0.5]}, "time_limit": 7},
    ]
    stages = Stages(waiting, barriers=[Fence()] * passes_on)
    summary, _ = flown(mission_with(steps, [(0.5, -0.5, 0), (-1, 0, 0)]), stages=stages)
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
        while flight.loop.outcome is None:
            outputs, decision = flight.loop.tick().outputs, flight.loop.autopilot._decision
            state, response = decision.state, decision.state.response
            roll = gain * outputs.setpoints.roll + response["roll_bias"]
            pitch = gain * outputs.setpoints.pitch + response["pitch_bias"]
            slope = (np.tan(pitch) - 1j * np.tan(roll) / np.cos(pitch)) * np.exp(1j * state.yaw)
            x, y, z = decision.safe.desired.T
            flying = state.airborne & decision.life.steered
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
