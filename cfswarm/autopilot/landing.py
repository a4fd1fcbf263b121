"""Where drones can land, and how one knows that it has."""

import numpy as np
from numba import njit

from cfswarm.control.estimation.motion_model import COASTING_AGE, Beliefs
from cfswarm.control.geometry import clamp, norm, obstacle_gap
from cfswarm.core.arrays import GRAVITY, Bools, Floats

_ROOM = 0.12  # m between spots, beyond the separation
_WALL_ROOM = 0.1  # m
_STILL = 0.12  # m/s
_SURE_HEIGHT = 0.015  # m above the ground, where standing still is enough
_POSSIBLE_HEIGHT = 0.3  # m, where the floor must also be seen to carry weight
_CARRIED = 0.88  # thrust as a share of hover
_CONTACT_TIME = 0.2  # s


@njit(cache=True)
def spread_spots(
    spots: Floats, movable: Bools, blur: Floats, spacing: float, arena: Floats, obstacles: Floats
) -> Floats:
    """Push the spots apart, off obstacles and into the arena, so that no drone lands on another."""
    spots = spots.copy()
    for _ in range(20):
        moved = False
        for i in range(len(spots)):
            if not movable[i]:
                continue
            for j in range(len(spots)):
                # The offset by number parts two drones that are exactly stacked.
                x = spots[i, 0] - spots[j, 0] + 1e-6 * (i - j)
                y = spots[i, 1] - spots[j, 1] + 1e-6 * np.sin(i - j)
                apart = max(norm(x, y, 0.0), 1e-12)
                short = spacing + _ROOM + blur[j] - apart
                if j != i and short > 1e-3:
                    share = 0.5 if movable[j] else 1.0
                    spots[i, 0] += share * short * x / apart
                    spots[i, 1] += share * short * y / apart
                    moved = True
            for obstacle in obstacles:
                if obstacle[2] - obstacle[3] > spots[i, 2]:
                    continue  # it hangs above the drone
                gap, (x, y, _) = obstacle_gap(
                    obstacle, spots[i, 0] + 1e-6, spots[i, 1], obstacle[2]
                )
                if gap < spacing / 2 + _ROOM - 1e-3:
                    spots[i, 0] += (spacing / 2 + _ROOM - gap) * x
                    spots[i, 1] += (spacing / 2 + _ROOM - gap) * y
                    moved = True
            for k in range(2):
                spots[i, k] = clamp(spots[i, k], arena[0, k] + _WALL_ROOM, arena[1, k] - _WALL_ROOM)
        if not moved:
            break
    return spots


@njit(cache=True)
def touched_down(
    drones: Beliefs, sinking: Bools, pose_age: Floats, dt: float, contact: Floats
) -> Bools:
    """Which of the `sinking` drones stand on something. `contact` counts for how long, s."""
    down = np.zeros(len(drones), dtype=np.bool_)
    for i in range(len(drones)):
        drone = drones[i]
        height = drone["position"][2] - drone["ground"]
        lift = drone["thrust"] * drone["thrust_gain"] / drone["mass"]
        carried = lift < _CARRIED * (GRAVITY - drone["steady_force"][2])
        low = (
            height < _POSSIBLE_HEIGHT or drone["position"][2] < drone["rest_height"] + _SURE_HEIGHT
        )
        still = sinking[i] and abs(drone["velocity"][2]) < _STILL and pose_age[i] < COASTING_AGE
        contact[i] = contact[i] + dt if still and low and carried else 0.0
        # With more thrust than weight, a drone that stands still is about to lift off.
        settled = still and height < _SURE_HEIGHT and lift < GRAVITY - drone["steady_force"][2]
        down[i] = settled or contact[i] > _CONTACT_TIME
    return down
