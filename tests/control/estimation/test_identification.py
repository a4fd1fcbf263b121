"""The heading test on many point masses that rock in a wind, each with its own heading."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfswarm.control.estimation.estimator import Estimator
from cfswarm.control.estimation.tuning import EstimatorTuning, HeadingTuning
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.observation import Observation, PoseFrame
from cfswarm.core.state import Feedback, Orientation
from cfswarm.core.vehicle import Vehicle

COUNT, DT, VEHICLE = 100, 0.01, Vehicle()
CALM, STORM = 0.1, 6.0  # m/s^2 of steady wind; the gusts' RMS on each axis is a quarter of it


def verdicts(wind, mirrored=False, circling=0.0, **tuning):
    random, nothing = np.random.default_rng(0), Feedback.nothing(COUNT)
    nose = np.exp(2j * np.pi * random.random(COUNT))
    rates, phases = np.geomspace(0.4, 6, 8), random.uniform(0, 2 * np.pi, (2, COUNT, 8))
    starts = np.outer(np.arange(COUNT), [10.0, 0, 0])
    tuning = EstimatorTuning(heading=HeadingTuning(**tuning))
    estimator, previous = Estimator([VEHICLE] * COUNT, starts, tuning=tuning), nothing
    position, velocity, tilt = np.zeros((3, COUNT), complex)
    for time in np.arange(-0.1, 3.5, DT):
        height = np.full(COUNT, 0.25 * (1 - np.cos(np.clip(2 * time, 0, np.pi))))
        seen = np.column_stack(
            [position.real, -position.imag if mirrored else position.imag, height]
        )
        seen += starts + random.normal(0, 3e-4, (COUNT, 3))
        angles = np.column_stack([np.angle(nose), tilt.real, -tilt.imag])
        angles += random.normal(0, 1e-3, (COUNT, 3))
        frame = PoseFrame(time, seen, Rotation.from_euler("ZYX", angles).as_quat())
        state = estimator.update(Observation(time, [frame]), previous)
        flying, response = state.airborne, state.response
        told = -(6 * position + 4 * velocity) / (GRAVITY * nose) + circling * np.exp(5j * time)
        told += response["pitch_excitation"] - 1j * response["roll_excitation"]
        on = np.full(COUNT, time >= 0)
        thrust = VEHICLE.mass * GRAVITY * on
        sent = replace(nothing.setpoints, roll=-told.imag, pitch=told.real.copy(), thrust=thrust)
        life = nothing.life._replace(powered=on, steered=on, resting=~on)
        previous = nothing._replace(setpoints=sent, life=life)
        tilt += (1 - np.exp(-DT / VEHICLE.tilt_lag)) * (VEHICLE.tilt_gain * told - tilt)
        x, y = wind / 8 * np.sin(rates * time + phases).sum(axis=2)
        air = wind + x + 1j * y
        velocity += DT * flying * (GRAVITY * nose * tilt + air - VEHICLE.drag[0] * velocity)
        position += DT * velocity
    assert flying.all()
    return state.at_capture["orientation"]


def test_allowing_for_the_wind_spares_most_of_the_false_alarms_that_it_causes():
    unallowed = np.mean(verdicts(STORM, breeze=np.inf) != Orientation.SOUND)
    assert unallowed > 0.1
    assert np.mean(verdicts(STORM) != Orientation.SOUND) < unallowed / 3


@pytest.mark.parametrize(
    ("mirrored", "verdict"), [(False, Orientation.SOUND), (True, Orientation.MIRRORED)]
)
def test_in_calm_air_every_mirror_is_found_and_no_other(mirrored, verdict):
    """Rocking along one line cannot show a mirror, so these drones circle too."""
    assert (verdicts(CALM, mirrored, circling=0.05) == verdict).all()
