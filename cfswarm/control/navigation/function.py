"""The decentralized navigation function of Dimarogonas and Kyriakopoulos, and its gradient.

    psi = a / (a^kappa + G)^(1/kappa),    a = (|p - goal|^2 + c(G)) / size^2

G is the product of the relation verification functions over the nearest neighbours, worked in
logarithms and normalised to 1 with nobody in range. c is the correction that makes a drone on
its goal give way. Neighbour distances are in units of the separation ellipsoid.
"""

import itertools
import math

import numpy as np
from numba import njit

from cfswarm.control.geometry import obstacle_gap, obstacle_table
from cfswarm.core.arrays import Floats, Ints
from cfswarm.mission.schema.mission import Mission

_LAMBDA = 1.0  # weight of the verification term
_ROOT = 4.0  # h in B^(1/h)
_CORRECTION = 0.3  # Y, m^2
_CORRECTION_ONSET = 0.2  # X as a share of G at the goals, so that drones can settle on them
_LEAST_PROXIMITY = 1e-3  # keeps the logarithm finite inside d_nav


@njit(cache=True)
def _nearest_proximities(
    i: int,
    position: Floats,
    obstacles: Floats,
    radii: Floats,
    inner: float,
    outer: float,
    slots: Floats,
) -> bool:
    """Fill `slots` with the least proximities beta and their gradients; 1 where nobody is."""
    for slot in range(len(slots)):
        for k in range(4):
            slots[slot, k] = 1.0 if k == 0 else 0.0
    found = False
    for j in range(len(position) + len(obstacles)):
        if j < len(position):
            x = (position[i, 0] - position[j, 0]) / radii[0]
            y = (position[i, 1] - position[j, 1]) / radii[1]
            z = (position[i, 2] - position[j, 2]) / radii[2]
            square = x * x + y * y + z * z
            slope = (2 * x / radii[0], 2 * y / radii[1], 2 * z / radii[2])
        else:
            obstacle = obstacles[j - len(position)]
            gap, (x, y, z) = obstacle_gap(obstacle, position[i, 0], position[i, 1], position[i, 2])
            distance = max(0.5 + gap / radii[0], 0.0)  # 1 where the drone's own half touches it
            square, rate = distance * distance, 2 * distance / radii[0]
            slope = (rate * x, rate * y, rate * z)
        if j == i or square >= outer * outer:
            continue
        # A cubic takes beta from 0 at d_nav to 1 at the sensing range, where it is flat.
        width = outer * outer - inner * inner
        room = (outer * outer - square) / width
        beta = max(1 - room**3, _LEAST_PROXIMITY)
        farthest = 0
        for slot in range(len(slots)):
            if slots[slot, 0] > slots[farthest, 0]:
                farthest = slot
        if beta < slots[farthest, 0]:
            found = True
            slots[farthest, 0] = beta
            for k in range(3):
                slots[farthest, k + 1] = 3 * room * room / width * slope[k]
    return found


@njit(cache=True)
def _log_collision(slots: Floats, relations: Ints, work: Floats, gradient: Floats) -> float:
    """log G before normalising, with its gradient by position written into `gradient`.

    Each row of `relations` is a bit mask of slots, and its size.
    """
    total, direct, through_others, level_log, level_pull = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
    )
    for k in range(work.shape[1]):
        level_log[k] = level_pull[k] = 0.0
    for r in range(len(relations)):
        total[r] = 0.0
        for slot in range(len(slots)):
            if relations[r, 0] >> slot & 1:
                total[r] += slots[slot, 0]
        level_log[relations[r, 1]] += math.log(total[r])

    log_g = 0.0
    for r in range(len(relations)):
        b = total[r]
        others = math.exp((level_log[relations[r, 1]] - math.log(b)) / _ROOT)
        g = b + _LAMBDA * b / (b + others)
        log_g += math.log(g)
        direct[r] = (1 + _LAMBDA * others / (b + others) ** 2) / g
        through_others[r] = -_LAMBDA * b * others / (b + others) ** 2 / g / _ROOT
        level_pull[relations[r, 1]] += through_others[r]

    for k in range(3):
        gradient[k] = 0.0
    for r in range(len(relations)):
        rate = direct[r] + (level_pull[relations[r, 1]] - through_others[r]) / total[r]
        for slot in range(len(slots)):
            if relations[r, 0] >> slot & 1:
                for k in range(3):
                    gradient[k] += rate * slots[slot, k + 1]
    return log_g


@njit(cache=True)
def _evaluate(
    position: Floats,
    goal: Floats,
    obstacles: Floats,
    radii: Floats,
    relations: Ints,
    neighbours: int,
    inner: float,
    outer: float,
    kappa: float,
) -> tuple[Floats, Floats]:
    """Per drone: the downhill vector in m, and (|p - goal|^2 + c, log G)."""
    downhill, terms = np.empty((len(position), 3)), np.empty((len(position), 2))
    slots, gradient, unused = np.ones((neighbours, 4)), np.empty(3), np.empty(3)
    work = np.empty((5, len(relations) + 1))
    free = _log_collision(slots, relations, work, gradient)
    for i in range(len(position)):
        square = log_g = correction = correction_rate = 0.0
        for k in range(3):
            square += (position[i, k] - goal[i, k]) ** 2
        crowded = _nearest_proximities(i, position, obstacles, radii, inner, outer, slots)
        if crowded:
            log_g = _log_collision(slots, relations, work, gradient) - free
        onset = math.log(_CORRECTION_ONSET)
        if log_g < onset and _nearest_proximities(i, goal, obstacles, radii, inner, outer, slots):
            onset += _log_collision(slots, relations, work, unused) - free
        if log_g < onset:
            u = math.exp(log_g - onset)
            correction = _CORRECTION * (1 - 3 * u * u + 2 * u**3)
            correction_rate = _CORRECTION * 6 * u * u * (u - 1)  # by log G
        push = 0.5 * ((square + correction) / kappa - correction_rate) if crowded else 0.0
        for k in range(3):
            downhill[i, k] = goal[i, k] - position[i, k] + push * gradient[k]
        terms[i, 0], terms[i, 1] = square + correction, log_g
    return downhill, terms


class NavigationFunction:
    def __init__(self, mission: Mission) -> None:
        settings = mission.control.navigation
        relations = [
            (sum(1 << slot for slot in members), size)
            for size in range(1, settings.relation_size + 1)
            for members in itertools.combinations(range(settings.neighbours), size)
        ]
        self._kappa = settings.kappa
        self._size = math.dist(mission.arena.min, mission.arena.max)
        self._constants = (
            obstacle_table(mission),
            np.array(mission.safety.radii),
            np.array(relations, dtype=np.int64),
            settings.neighbours,
            settings.collision_distance,
            settings.sensing_range,
            settings.kappa,
        )

    def downhill(self, position: Floats, goal: Floats) -> Floats:
        """-grad psi of each drone, (n, 3) m, scaled to `goal - position` when it is alone.

        The positive factor keeps the field's direction, and keeps the pull from fading far from
        the goal or growing without limit in a crowd.
        """
        return _evaluate(position, goal, *self._constants)[0]

    def value_and_gradient(self, position: Floats, goal: Floats) -> tuple[Floats, Floats]:
        """psi (n,), and its gradient by each drone's own position (n, 3), 1/m."""
        downhill, terms = _evaluate(position, goal, *self._constants)
        attraction, collision = terms[:, 0] / self._size**2, np.exp(terms[:, 1])
        total = attraction**self._kappa + collision
        factor = -2 / self._size**2 * collision / total ** (1 + 1 / self._kappa)
        return attraction / total ** (1 / self._kappa), factor[:, None] * downhill
