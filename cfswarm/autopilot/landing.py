"""Where drones can land, and whether they are taking too long to get there."""

import numpy as np

from cfswarm.autopilot.tuning import GuidanceTuning
from cfswarm.control.geometry import clamp, norm, obstacle_gap
from cfswarm.core.airspace import Airspace, Obstacles, is_moving
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import kernel
from cfswarm.core.life import Life
from cfswarm.core.state import Feedback, State
from cfswarm.mission.planning.clearance import WALL_MARGIN


@kernel
def _spread(
    spots: Floats,
    movable: Bools,
    taken: Bools,
    position_error: Floats,
    airspace: Airspace,
    room: float,
    wall: float,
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
                short = spacing + room + position_error[j] - apart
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
                if gap < spacing / 2 + room - 1e-3:
                    spots[i, 0] += (spacing / 2 + room - gap) * x
                    spots[i, 1] += (spacing / 2 + room - gap) * y
                    moved = True
            for k in range(2):
                low, high = airspace.low[k] + wall, airspace.high[k] - wall
                spots[i, k] = clamp(spots[i, k], low, high)
        if not moved:
            break


class LandingSpots:
    """Each landing drone's spot, and how long it has been on its way there."""

    def __init__(self, count: int, airspace: Airspace, tuning: GuidanceTuning) -> None:
        self._airspace, self._tuning = airspace, tuning
        self._spots = np.zeros((count, 3))
        self.elapsed = np.zeros(count)  # s
        self._limit = np.full(count, np.inf)  # s; infinite for a drone that has no spot

    def forget(self, drones: Bools) -> None:
        self._limit[drones] = np.inf

    def update(
        self,
        state: State,
        previous: Feedback,
        life: Life,
        drones: Bools,
        above: Floats,
        obstacles: Obstacles,
    ) -> Floats:
        """(n, 3) places on the ground for `drones`, which start out under the points `above`."""
        tuning, position, z = (
            self._tuning,
            state.at_capture["position"],
            state.at_now.position[:, 2],
        )
        if (new := drones & np.isinf(self._limit)).any():
            self._spots[new], self.elapsed[new] = above[new], 0.0
            drop = above[new, 2].max() - self._airspace.low[2]
            self._limit[new] = tuning.landing_time + drop / tuning.slowest_descent
        self.elapsed[drones] += state.dt
        # Those that are down, do not obey, or stay beneath have their spots wherever they are.
        fixed = ~life.steered | (~drones & (z < z[drones].max() - self._airspace.radii[2] / 2))
        self._spots[fixed] = position[fixed]
        self._spots[:, 2] = position[:, 2]  # all beneath it is in its way
        # An obstacle that is passing would sweep the spots before it.
        airspace = self._airspace._replace(obstacles=obstacles[~is_moving(obstacles)])
        room = float(tuning.spot_room), WALL_MARGIN
        _spread(self._spots, drones & ~fixed, fixed, previous.position_error, airspace, *room)
        return np.column_stack([self._spots[:, :2], state.ground])

    @property
    def overdue(self) -> Bools:
        return self.elapsed > self._limit
