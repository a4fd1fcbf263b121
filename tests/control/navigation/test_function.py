import itertools

import numpy as np
import pytest

from benchmarks.scenarios import grid_points
from cfswarm.control.navigation.function import construction, evaluate, psi
from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.control.navigation.tuning import FunctionTuning
from cfswarm.core.airspace import Airspace

PILLAR, BALL = ((0.1, 0, 0), 0.1, 1.0), ((-0.4, 0.5, 1.2), 0.15, 0)
LOW, HIGH = (-1.4, -1.2, 0), (1.4, 1.2, 2.4)


class Function:
    """The navigation function in a small room. Positions and goals are (n, 3) m."""

    def __init__(self, obstacles=(), **settings):
        self.airspace = Airspace.box(LOW, HIGH, (0.24, 0.24, 0.6), obstacles)
        self.parts = construction(NavigationSettings(**settings))

    def field(self, position, goal):
        drones = np.arange(len(position))
        return evaluate(drones, position, goal, self.airspace, self.parts, FunctionTuning())

    def downhill(self, position, goal):
        return self.field(position, goal).downhill

    def value_and_gradient(self, position, goal):
        """psi, and its gradient by each drone's own position."""
        field, kappa = self.field(position, goal), self.parts.kappa
        square = np.sum(np.subtract(HIGH, LOW) ** 2)
        attraction, collision = field.attraction / square, np.exp(field.log_collision)
        factor = -2 / square * collision / (attraction**kappa + collision) ** (1 + 1 / kappa)
        return psi(attraction, collision, kappa), factor[:, None] * field.downhill


def crowd(random, count):
    """Near enough to be in range, and none inside d_nav."""
    while True:
        points = random.uniform([-0.6, -0.6, 0.7], [0.6, 0.6, 1.5], (count, 3))
        pairs = itertools.combinations(points / [0.24, 0.24, 0.6], 2)
        outside = np.hypot(points[:, 0] - 0.1, points[:, 1]).min() > 0.2
        outside &= np.linalg.norm(points - BALL[0], axis=1).min() > 0.25
        if outside and min(np.linalg.norm(a - b) for a, b in pairs) > 0.83:
            return points


@pytest.mark.parametrize("obstacles", [(), (PILLAR, BALL)])
@pytest.mark.parametrize(("kappa", "neighbours", "size"), [(1, 5, 5), (2, 4, 2), (1, 3, 1)])
def test_the_gradient_matches_finite_differences(kappa, neighbours, size, obstacles):
    navigation = Function(obstacles, kappa=kappa, neighbours=neighbours, relation_size=size)
    random = np.random.default_rng(1)
    for _ in range(8):
        position, goal = crowd(random, 6), 3 * crowd(random, 6)
        _, gradient = navigation.value_and_gradient(position, goal)
        for drone, axis in itertools.product(range(6), range(3)):
            nudge = np.zeros((6, 3))
            nudge[drone, axis] = 1e-6
            above = navigation.value_and_gradient(position + nudge, goal)[0][drone]
            below = navigation.value_and_gradient(position - nudge, goal)[0][drone]
            assert gradient[drone, axis] == pytest.approx(
                (above - below) / 2e-6, rel=1e-4, abs=1e-7
            )


def test_the_value_is_the_textbook_product_over_all_relations():
    navigation = Function(kappa=1, neighbours=3, relation_size=3)
    position = np.array([[0, 0, 1], [0.6, 0, 1], [0, 0.65, 1], [-0.3, -0.3, 2.0]])
    goal = position + np.array([2.0, 0, 0])

    def collision(betas):
        product = 1.0
        for size in (1, 2, 3):
            sums = [sum(members) for members in itertools.combinations(betas, size)]
            for b in sums:
                product *= b + b / (b + (np.prod(sums) / b) ** 0.25)
        return product

    squares = (((position[1:] - position[0]) / [0.24, 0.24, 0.6]) ** 2).sum(axis=1)
    betas = 1 - ((9 - squares) / (9 - 0.64)) ** 3
    gamma = 4 / np.sum(np.subtract(HIGH, LOW) ** 2)
    expected = gamma / (gamma + collision(betas) / collision([1, 1, 1]))
    assert navigation.value_and_gradient(position, goal)[0][0] == pytest.approx(expected, rel=1e-12)


def test_alone_it_points_at_the_goal_and_a_crowded_formation_is_at_rest():
    navigation = Function()
    apart = np.column_stack([grid_points(9, 2.0), np.ones(9)])
    np.testing.assert_allclose(navigation.downhill(apart, apart + 0.3), 0.3)
    tight = np.column_stack([grid_points(9, 0.35), np.ones(9)])
    assert not navigation.downhill(tight, tight).any()


def test_the_correction_moves_a_drone_off_its_goal_for_an_intruder():
    navigation = Function()
    goal = np.array([[0.0, 0, 1], [3, 0, 1]])
    position = np.array([[0.0, 0, 1], [-0.22, 0, 1]])
    away = navigation.downhill(position, goal)[0]
    assert away[0] > 0.1 and away[1] == away[2] == 0


def test_a_hundred_drones_in_a_heap_overflow_nothing():
    navigation = Function(neighbours=8, relation_size=8)
    heap = np.random.default_rng(0).normal(1, 0.1, (100, 3))
    assert np.isfinite(navigation.downhill(heap, heap[::-1].copy())).all()
