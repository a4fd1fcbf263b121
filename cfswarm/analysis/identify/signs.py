"""Finds angles that were recorded with the wrong sign, which a fit would take at face value."""

from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.analysis.identify.fit import TYPICAL_LAG, Grid
from cfswarm.analysis.identify.recording import Recording

ANGLES = ("roll", "pitch", "yaw")
_BETTER = 0.7  # of the misfit: another reading must explain the motion this much better
_NOISE = 0.05  # m/s^2, added to each misfit, so that a hover decides nothing
_OPPOSED = -0.3  # correlation of a tilt with its command


def reversed_angles(recording: Recording, grid: Grid) -> tuple[str, ...]:
    """Those to negate for the drone to accelerate the way that it leans."""
    lift, velocity = grid.motion(recording.position)
    thrust = np.linalg.norm(lift, axis=1, keepdims=True)

    def misfit(negated: tuple[str, ...]) -> float:
        signs = [-1 if name in negated else 1 for name in ANGLES]
        axis = Rotation.from_euler("xyz", recording.angles * signs).apply([0.0, 0.0, 1.0])
        left = (lift - thrust * grid.smooth(grid.resample(axis)))[:, :2]
        left -= np.median(left, axis=0)  # wind, and a rigid body that is not level
        moving = velocity[:, :2]
        drag = np.clip(-np.sum(left * moving) / (np.sum(moving**2) + 1e-9), 0, 1)
        return float(np.linalg.norm(left + drag * moving, axis=1).mean()) + _NOISE

    best: tuple[str, ...] = ()
    for count in (1, 2, 3):  # the fewest changes that explain it
        rival = min(combinations(ANGLES, count), key=misfit)
        if misfit(rival) < _BETTER * misfit(best):
            best = rival
    return best


def reversed_commands(recording: Recording, grid: Grid) -> tuple[str, ...]:
    """The commanded angles that the drone's own go against."""
    if recording.tilt is None:
        return ()
    measured, found = grid.resample(recording.angles)[grid.usable], []
    for axis, name in enumerate(ANGLES[:2]):
        command = recording.response(
            recording.tilt[:, axis], recording.expected_delay, TYPICAL_LAG, grid.time[grid.usable]
        )
        pair = np.array([command, measured[:, axis]])
        if pair.std(axis=1).min() > np.radians(0.3) and np.corrcoef(pair)[0, 1] < _OPPOSED:
            found.append(f"cmd_{name}")
    return tuple(found)
