"""Where drones can land, and how one knows that it has."""

import numpy as np

from cfswarm.control.geometry import clamp, norm, obstacle_gap
from cfswarm.core.airspace import Airspace, Obstacles, is_moving
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.state import State

_ROOM = 0.12  # m between spots, beyond the separation
_WALL_ROOM = 0.1  # m
_STILL = 0.12  # m/s
_SURE_HEIGHT = 0.015  # m above the ground, where standing still is enough
_POSSIBLE_HEIGHT = 0.3  # m, where the floor must also be seen to carry weight
_CARRIED = 0.88  # thrust as a share of hover
_CONTACT_TIME = 0.2  # s
_LANDING_TIME = 15.0  # s, on top of the descent itself
_SLOWEST_DESCENT = 0.3  # m/s


@kernel
def _spread(
    spots: Floats, movable: Bools, taken: Bools, position_error: Floats, airspace: Airspace
) -> None:
    """Push the spots apart, off obstacles and into the arena, so that no drone lands on another."""
    spacing = airspace.radii[0]
    for _ in range(20):
        moved = False
        for i in range(len(spots)):
            if not movable[i]:
                continue
            for j in range(len(spots)):
                # The offset by number parts two drones that are exactly stacked.
                x = spots[i, 0] - spots[j, 0] + 1e-6 * (i - j)
                y = spots[i, 1] - spots[j, 1] + 1e-6 * np.sin(i - j)
                apart = max(norm((x, y, 0.0)), 1e-12)
                short = spacing + _ROOM + position_error[j] - apart
                if j != i and short > 1e-3 and (movable[j] or taken[j]):
                    share = 0.5 if movable[j] else 1.0
                    spots[i, 0] += share * short * x / apart
                    spots[i, 1] += share * short * y / apart
                    moved = True
            for obstacle in airspace.obstacles:
                if obstacle.center[2] - obstacle.radius > spots[i, 2]:
                    continue  # it hangs above the drone
                beside = spots[i, 0] + 1e-6, spots[i, 1], obstacle.center[2]
                gap, (x, y, _) = obstacle_gap(obstacle, beside)
                if gap < spacing / 2 + _ROOM - 1e-3:
                    spots[i, 0] += (spacing / 2 + _ROOM - gap) * x
                    spots[i, 1] += (spacing / 2 + _ROOM - gap) * y
                    moved = True
            for k in range(2):
                low, high = airspace.low[k] + _WALL_ROOM, airspace.high[k] - _WALL_ROOM
                spots[i, k] = clamp(spots[i, k], low, high)
        if not moved:
            break


@kernel
def _touched_down(
    contact: Floats,
    state: Records,
    soon: Floats,
    ground: Floats,
    unseen: Bools,
    sinking: Bools,
    dt: float,
) -> Bools:
    down = np.zeros(len(contact), dtype=np.bool_)
    for i in range(len(contact)):
        z, lift = state[i].position[2], state[i].specific_thrust
        low = z - ground[i] < _POSSIBLE_HEIGHT or z < state[i].rest_height + _SURE_HEIGHT
        slow = max(_STILL, state[i].velocity_error / 2)
        # Thrust that is still on its way may yet lift a drone that stands.
        still = sinking[i] and not unseen[i] and max(abs(state[i].velocity[2]), soon[i, 2]) < slow
        carried = lift < _CARRIED * state[i].hover_accel
        contact[i] = contact[i] + dt if still and low and carried else 0.0
        # With more thrust than weight, a drone that stands still is about to lift off.
        settled = still and z - ground[i] < _SURE_HEIGHT and lift < state[i].hover_accel
        down[i] = settled or contact[i] > _CONTACT_TIME
    return down


class Landings:
    """Each landing drone's spot, and how long it has been on its way there."""

    def __init__(self, count: int, airspace: Airspace) -> None:
        self._airspace = airspace
        self._begun = np.zeros(count, dtype=bool)
        self._spots = np.zeros((count, 3))
        self._limit, self._contact, self.elapsed = np.zeros((3, count))  # s

    def forget(self, drones: Bools) -> None:
        self._begun &= ~drones

    def spots(
        self,
        state: State,
        drones: Bools,
        above: Floats,
        fixed: Bools,
        position_error: Floats,
        obstacles: Obstacles,
    ) -> Floats:
        """(n, 3) places on the ground for `drones`, which start out under the points `above`.

        `fixed` drones are down, or do not obey, so their spots are wherever they are.
        """
        if (new := drones & ~self._begun).any():
            self._begun |= new
            self._spots[new], self.elapsed[new] = above[new], 0.0
            drop = above[new, 2].max() - self._airspace.low[2]
            self._limit[new] = _LANDING_TIME + drop / _SLOWEST_DESCENT
        self.elapsed[drones] += state.dt
        self._spots[fixed] = state.at_capture["position"][fixed]
        self._spots[:, 2] = state.at_capture["position"][:, 2]  # all beneath it is in its way
        # One that is passing would sweep the spots before it.
        airspace = self._airspace._replace(obstacles=obstacles[~is_moving(obstacles)])
        _spread(self._spots, drones & ~fixed, fixed, position_error, airspace)
        spots = self._spots.copy()
        spots[:, 2] = state.ground
        return spots

    @property
    def overdue(self) -> Bools:
        return self._begun & (self.elapsed > self._limit)

    def touched_down(self, state: State, sinking: Bools) -> Bools:
        """Which of the `sinking` drones stand on something."""
        return _touched_down(
            self._contact,
            state.at_capture,
            state.at_actuation.velocity,
            state.ground,
            state.unseen,
            sinking,
            state.dt,
        )
