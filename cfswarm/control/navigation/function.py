"""The decentralized navigation function of Dimarogonas and Kyriakopoulos, and its gradient.

G is worked in logarithms, over the nearest neighbours only, and is normalised to 1 with nobody in
range. Distances to neighbours are in units of the separation ellipsoid.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, dot, minus, obstacle_gap, per_axis, row, scaled
from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.control.navigation.tuning import FunctionTuning
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Records, jitable, kernel

_NEIGHBOUR = np.dtype([("beta", "f8"), ("gradient", "f8", 3)])
_RELATION = np.dtype(
    [
        ("members", "i8"),  # a bit for each neighbour
        ("size", "i8"),
        ("b", "f8"),  # its proximity: the sum of its members'
        ("by_b", "f8"),  # d log g / d b
        ("by_others", "f8"),  # d log g / d log B
    ]
)
_LEVEL = np.dtype([("log_product", "f8"), ("by_others", "f8")])  # of all relations of one size


class Construction(NamedTuple):
    """The settings from which psi is built, and the space in which G is worked out."""

    neighbours: Records
    relations: Records
    levels: Records
    inner: float  # d_nav
    outer: float  # the sensing range
    kappa: float


class Field(NamedTuple):
    downhill: Floats  # (n, 3) m
    attraction: Floats  # (n,) gamma + c, m^2
    log_collision: Floats  # (n,)


def construction(settings: NavigationSettings) -> Construction:
    sets = [
        members
        for size in range(1, settings.relation_size + 1)
        for members in itertools.combinations(range(settings.neighbours), size)
    ]
    relations = np.zeros(len(sets), _RELATION)
    relations["members"] = [sum(1 << slot for slot in members) for members in sets]
    relations["size"] = [len(members) for members in sets]
    return Construction(
        neighbours=np.zeros(settings.neighbours, _NEIGHBOUR),
        relations=relations,
        levels=np.zeros(settings.relation_size + 1, _LEVEL),
        inner=settings.collision_distance,
        outer=settings.sensing_range,
        kappa=settings.kappa,
    )


def psi(attraction: Floats, collision: Floats, kappa: float) -> Floats:
    """The navigation function, psi = a / (a^kappa + G)^(1/kappa), between 0 and 1.

    `attraction` (n,) is a = (gamma + c) / size^2, for the arena's diagonal `size`, and
    `collision` (n,) is G. A flight needs only its gradient's direction, which `evaluate` gives.
    """
    return attraction / (attraction**kappa + collision) ** (1 / kappa)


@jitable
def goal_function(position: Vector, goal: Vector) -> float:
    """gamma = |p - p_d|^2, m^2."""
    offset = minus(position, goal)
    return dot(offset, offset)


@jitable
def proximity(square: float, inner: float, outer: float, least: float) -> tuple[float, float]:
    """beta = 1 - ((R^2 - d^2) / (R^2 - d_nav^2))^3, and its derivative by `square` = d^2.

    It is `least` at d_nav = `inner`, and meets 1 flat at the sensing range R = `outer`.
    """
    width = outer * outer - inner * inner
    room = (outer * outer - square) / width
    return max(1 - room**3, least), 3 * room * room / width


@jitable
def relation_verification(
    b: float, log_others: float, tuning: FunctionTuning
) -> tuple[float, float, float]:
    """g = b + lambda b / (b + B^(1/h)), and the derivatives of log g by b and by log B.

    b is a relation's proximity, and B the product of those of all others of its size.
    """
    others, weight = math.exp(log_others / tuning.root), tuning.verification
    g = b + weight * b / (b + others)
    by_b = (1 + weight * others / (b + others) ** 2) / g
    return g, by_b, -weight * b * others / (b + others) ** 2 / g / tuning.root


@jitable
def correction(log_collision: float, log_onset: float, height: float) -> tuple[float, float]:
    """c = Y (1 - 3 u^2 + 2 u^3) with u = min(G / X, 1), m^2, and its derivative by log G.

    Y is its `height`. It makes a drone on its goal give way.
    """
    u = math.exp(min(log_collision - log_onset, 0.0))
    return height * (1 - 3 * u * u + 2 * u**3), height * 6 * u * u * (u - 1)


@jitable
def log_collision(parts: Construction, tuning: FunctionTuning) -> tuple[float, Vector]:
    """log G, where G is the product of g over all relations, and its gradient by position, 1/m."""
    neighbours, relations, levels = parts.neighbours, parts.relations, parts.levels
    for level in levels:
        level.log_product = level.by_others = 0.0
    for relation in relations:
        relation.b = 0.0
        for slot in range(len(neighbours)):
            if relation.members >> slot & 1:
                relation.b += neighbours[slot].beta
        levels[relation.size].log_product += math.log(relation.b)

    total = x = y = z = 0.0
    for relation in relations:
        level = levels[relation.size]
        log_others = level.log_product - math.log(relation.b)
        g, relation.by_b, relation.by_others = relation_verification(relation.b, log_others, tuning)
        total += math.log(g)
        level.by_others += relation.by_others
    for relation in relations:
        rate = relation.by_b + (levels[relation.size].by_others - relation.by_others) / relation.b
        for slot in range(len(neighbours)):
            if relation.members >> slot & 1:
                gradient = neighbours[slot].gradient
                x, y, z = x + rate * gradient[0], y + rate * gradient[1], z + rate * gradient[2]
    return total, (x, y, z)


@jitable
def _find_neighbours(
    i: int, position: Floats, airspace: Airspace, parts: Construction, tuning: FunctionTuning
) -> bool:
    """Fill `neighbours` with the least proximities, and 1 where nobody is. True if anybody is."""
    neighbours, inner, outer = parts.neighbours, parts.inner, parts.outer
    for neighbour in neighbours:
        neighbour.beta = 1.0
        neighbour.gradient[0] = neighbour.gradient[1] = neighbour.gradient[2] = 0.0
    here, found = row(position, i), False
    radii = airspace.radii[0], airspace.radii[1], airspace.radii[2]
    for j in range(len(position) + len(airspace.obstacles)):
        if j < len(position):
            offset = minus(here, row(position, j))
            if j == i or max(abs(offset[0]), abs(offset[1])) > outer * radii[0]:
                continue
            offset = per_axis(offset, radii)
            square, slope = dot(offset, offset), per_axis(scaled(2.0, offset), radii)
        else:
            gap, normal = obstacle_gap(airspace.obstacles[j - len(position)], here)
            distance = max(0.5 + gap / radii[0], 0.0)  # 1 where the drone's own half touches it
            square, slope = distance * distance, scaled(2 * distance / radii[0], normal)
        if square >= outer * outer:
            continue
        beta, by_square = proximity(square, inner, outer, tuning.least_proximity)
        farthest = neighbours[0]
        for neighbour in neighbours:
            if neighbour.beta > farthest.beta:
                farthest = neighbour
        if beta < farthest.beta:
            found, farthest.beta = True, beta
            for k in range(3):
                farthest.gradient[k] = by_square * slope[k]
    return found


@kernel
def evaluate(
    drones: Ints,
    position: Floats,
    goal: Floats,
    airspace: Airspace,
    parts: Construction,
    tuning: FunctionTuning,
) -> Field:
    """The field at each of `drones`.

    `downhill` is (a / kappa grad log G - grad a) / 2, where a = gamma + c. That is -grad psi times
    a positive factor, which makes it `goal - position` for a lone drone. So the pull neither fades
    far from the goal, nor grows without limit in a crowd.
    """
    count = len(drones)
    field = Field(np.empty((count, 3)), np.empty(count), np.empty(count))
    for neighbour in parts.neighbours:
        neighbour.beta = 1.0
    alone = log_collision(parts, tuning)[0]
    for slot, i in enumerate(drones):
        log_g, gradient, onset = 0.0, (0.0, 0.0, 0.0), math.log(tuning.onset)
        if _find_neighbours(i, position, airspace, parts, tuning):
            log_g, gradient = log_collision(parts, tuning)
            log_g -= alone
        if log_g < onset and _find_neighbours(i, goal, airspace, parts, tuning):
            onset += log_collision(parts, tuning)[0] - alone
        c, c_rate = correction(log_g, onset, tuning.correction)
        attraction = goal_function(row(position, i), row(goal, i)) + c
        repulsion = 0.5 * (c_rate - attraction / parts.kappa)
        for k in range(3):
            field.downhill[slot, k] = goal[i, k] - position[i, k] - repulsion * gradient[k]
        field.attraction[slot], field.log_collision[slot] = attraction, log_g
    return field
