"""Checks, just after lift-off, that each rigid body points where the drone's nose does.

Nothing on the floor can show this, and a wrong heading turns every correction sideways. So each
drone's pitch is excited for a second, which moves it by millimetres, and the direction in which
motion capture sees it tilt is compared with the command.
"""

import math

import numpy as np

from cfswarm.control.geometry import blend
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import COASTING_AGE

_AMPLITUDE = 0.09  # rad of pitch
_FREQUENCY = 2 * math.pi * 2.0  # rad/s
_EXCITED_TIME = 1.0  # s
_TEST_TIME = 1.15  # s
_MOST_TRIES = 3  # a dropout can hide a response
_EARLIEST = 0.35  # s
_HIGH_PASS = 0.1  # s; keeps trim out of the comparison
_EXPECTED_LAG = 0.035  # s; the response is more often later than modelled than sooner
_GROSS = math.radians(50)  # decided at once
_WRONG = math.radians(18)  # decided at the end
_LEAST_RESPONSE = 0.45  # of the expected one

HEADING_TEST = np.dtype(
    [
        ("expected", "f8", 2),
        ("slow_expected", "f8", 2),
        ("slow_measured", "f8", 2),
        ("along", "f8"),
        ("across", "f8"),
        ("energy", "f8"),
        ("tries", "i8"),
        ("done", "?"),
    ],
    align=True,
)


@jitable
def measure_heading(
    test: Record, drone: Record, attitude: Record, steered: bool, flown: float, dt: float
) -> tuple[float, float]:
    """One drone's part of `HeadingTest`, `flown` s after its lift-off."""
    if test.done or not drone.airborne:
        return 0.0, 0.0
    elapsed = flown - test.tries * _TEST_TIME
    excitation = (
        _AMPLITUDE * math.cos(_FREQUENCY * elapsed) if 0 <= elapsed < _EXCITED_TIME else 0.0
    )
    model, offset = drone.model_tilt, drone.tilt_offset
    expected, slow_expected = test.expected, test.slow_expected
    slow_measured = test.slow_measured
    for k in range(2):
        expected[k] += blend(dt, _EXPECTED_LAG) * (model[k] - expected[k])
        slow_expected[k] += blend(dt, _HIGH_PASS) * (expected[k] - slow_expected[k])
        slow_measured[k] += blend(dt, _HIGH_PASS) * (model[k] + offset[k] - slow_measured[k])
    if steered and drone.time - drone.seen < COASTING_AGE / 2:
        roll, pitch = expected[0] - slow_expected[0], expected[1] - slow_expected[1]
        seen_roll = model[0] + offset[0] - slow_measured[0]
        seen_pitch = model[1] + offset[1] - slow_measured[1]
        test.along += (roll * seen_roll + pitch * seen_pitch) * dt
        test.across += (roll * seen_pitch - pitch * seen_roll) * dt
        test.energy += (roll * roll + pitch * pitch) * dt

    angle = math.atan2(test.across, test.along)
    # A tenth of a second of excitation, answered, before anything is concluded.
    informed = test.energy > 0.1 * (_AMPLITUDE / 3) ** 2
    answered = math.hypot(test.along, test.across) > _LEAST_RESPONSE * test.energy
    over = elapsed > _TEST_TIME
    wrong = abs(angle) > (_WRONG if over else _GROSS)
    if wrong and informed and answered and elapsed > _EARLIEST:
        # Flying on the heading that was found makes the landing a controlled one.
        attitude.yaw_offset += angle
        drone.yaw += angle
        for k in range(2):
            attitude.tilt_error = offset[k] = drone.tilt_bias[k] = drone.trim[k] = 0.0
        test.done = True
        return excitation, angle
    if over:
        test.tries += 1
        test.done = (informed and answered) or test.tries == _MOST_TRIES
        test.along = test.across = test.energy = 0.0
    return excitation, 0.0
