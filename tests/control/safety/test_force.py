import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from cfswarm.control.safety.barriers import CLEARANCE, keep_arena, standard_barriers
from cfswarm.control.safety.certificate import tightened
from cfswarm.control.safety.force import ForceFilter
from cfswarm.control.safety.hocbf import phi2
from cfswarm.control.safety.inputs import Swarm
from cfswarm.control.safety.qp import Solver
from cfswarm.control.safety.rows import NOBODY, Box, Rows, stacked
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.airspace import Airspace
from cfswarm.core.vehicle import Vehicle

RADII, GAINS = np.array([0.24, 0.24, 0.6]), (3.0, 4.0)


def room(obstacles=()):
    return Airspace.box((-2, -2, 0), (2, 2, 2), RADII, obstacles)


def rows_for(position, velocity, limit=4.0, bound=0.3, obstacles=(), falling=()):
    count = len(position)
    high, falling = np.full((count, 3), limit), np.isin(np.arange(count), falling)
    swarm = Swarm.flying(position, velocity, bound=np.full(count, bound), falling=falling)
    barriers = standard_barriers(count, room(obstacles), GAINS)
    parts = [barrier.rows(swarm, Box(-high, high)) for barrier in barriers]
    return tightened(stacked(parts, [barrier.size for barrier in barriers]), robust=True)


def converging(random, count):
    angles = 2 * np.pi * np.arange(count) / count
    outward = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])
    position = 0.1 * count * outward + random.normal(0, 0.03, (count, 3))
    return position, -0.5 * outward + random.normal(0, 0.1, (count, 3)), -3 * outward


def dense(rows, count):
    matrix = np.zeros((len(rows.floor), count + 1, 3))
    for k, (i, j) in enumerate(rows.drones):
        matrix[k, i], matrix[k, j] = rows.weights[k]
    return matrix[:, :count].reshape(len(matrix), -1)


def test_a_row_is_the_barrier_condition_by_finite_differences():
    random = np.random.default_rng(0)
    for _ in range(20):
        position = np.array([[0, 0, 0], [0.5, 0.1, 0.3]]) + random.normal(0, 0.05, (2, 3))
        velocity, push = random.normal(0, 0.7, (2, 2, 3))
        rows = rows_for(position, velocity, limit=100.0)
        times = np.array([-1e-4, 0, 1e-4])[:, None]
        gaps = -np.diff(position, axis=0) - times * np.diff(velocity, axis=0)
        gaps = gaps - 0.5 * times**2 * np.diff(push, axis=0)
        h = np.linalg.norm(gaps / RADII, axis=1) - 1
        slope = np.linalg.norm(gaps[1] / RADII**2) / (h[1] + 1)
        condition = np.diff(h, 2)[0] / 1e-8 + 7 * (h[2] - h[0]) / 2e-4 + 12 * h[1]
        expected = condition / slope - 12 * CLEARANCE - 0.6
        assert dense(rows, 2) @ push.ravel() - rows.floor == pytest.approx([expected], abs=1e-4)


def test_only_rows_that_no_admissible_input_can_break_are_dropped():
    random = np.random.default_rng(1)
    position, velocity = random.uniform(0, 3, (12, 3)), random.normal(0, 0.6, (12, 3))
    every, kept = rows_for(position, velocity, limit=1e6), rows_for(position, velocity)
    breakable = -4 * np.abs(dense(every, 12)).sum(axis=1) < every.floor
    assert 0 < len(kept.drones) < len(every.drones) == 66
    assert kept.drones.tolist() == every.drones[breakable].tolist()


def test_a_falling_drone_claims_the_air_under_it_but_not_above():
    position, still = np.array([[0, 0, 2.5], [0.1, 0, 0.5]]), np.zeros((2, 3))
    assert (
        len(rows_for(position, still).floor)
        == len(rows_for(position, still, falling=[1]).floor)
        == 0
    )
    under = rows_for(position, still, falling=[0])
    assert under.weights[0, 1] == pytest.approx([1, 0, 0]) and under.floor[0] > 0


def test_the_answer_is_the_optimum_as_the_workspace_is_reused_and_rebuilt():
    random, solver = np.random.default_rng(2), Solver(np.ones(6), 3, 42, 1e-6, 4000)
    high, ball = np.full((6, 3), 4.0), [((0, 0, 0.1), 0.1, 0)]
    for turn in range(6):
        position, velocity, nominal = converging(random, 6)
        order = random.permutation(6) if turn % 2 else np.arange(6)
        position, velocity, nominal = position[order], velocity[order], nominal[order]
        rows = rows_for(position, velocity, obstacles=ball)
        solution = solver.solve(rows, nominal, Box(-high, high))
        reference = minimize(
            lambda x, nominal=nominal: ((x - nominal.ravel()) ** 2).sum(),
            np.zeros(18),
            bounds=[(-4, 4)] * 18,
            constraints=LinearConstraint(dense(rows, 6), rows.floor),
            method="SLSQP",
            options={"ftol": 1e-12},
        )
        assert solution.feasible and np.abs(solution.x - nominal).max() > 1
        np.testing.assert_allclose(solution.x.ravel(), reference.x, atol=1e-3)


def test_a_solver_that_runs_out_of_iterations_still_meets_every_row():
    random, high = np.random.default_rng(3), np.full((12, 3), 4.0)
    for _ in range(10):
        position, velocity, nominal = converging(random, 12)
        rows = rows_for(position, velocity)
        solution = Solver(np.ones(12), 3, 144, 5e-3, 1).solve(rows, nominal, Box(-high, high))
        assert (dense(rows, 12) @ nominal.ravel() < rows.floor).any()
        assert solution.feasible and (dense(rows, 12) @ solution.x.ravel() >= rows.floor).all()


def test_with_no_safe_input_both_brake_as_hard_as_they_can_and_the_next_solve_recovers():
    position, high = np.array([[0.0, 0, 1], [0.4, 0, 1]]), np.full((2, 3), 4.0)
    closing, nominal = np.array([[1.0, 0, 0], [-1, 0, 0]]), np.array([[1.0, 2, 0], [0, 0, 0]])
    solver = Solver(np.ones(2), 3, 4, 5e-3, 100)
    solution = solver.solve(rows_for(position, 2 * closing), nominal, Box(-high, high))
    assert not solution.feasible
    np.testing.assert_allclose(solution.x, [[-4, 2, 0], [4, 0, 0]], atol=1e-6)
    assert solver.solve(rows_for(position, 0.2 * closing), nominal, Box(-high, high)).feasible


@pytest.mark.parametrize(
    ("may_land", "least_lift"), [(False, 7 * 0.5 - 12 * 0.18 + 0.3), (True, -4)]
)
def test_the_arena_bounds_each_axis_and_the_floor_yields_to_a_landing(may_land, least_lift):
    position, velocity = np.array([[1.7, 0, 0.2]]), np.array([[0.5, 0, -0.5]])
    low, high = np.full((1, 3), -4.0), np.full((1, 3), 4.0)
    swarm = Swarm.flying(position, velocity, may_land=np.array([may_land]), bound=np.array([0.3]))
    short = keep_arena(swarm, Box(low, high), room(), GAINS, True)
    assert short == (0, 0)
    assert high[0] == pytest.approx([-7 * 0.5 + 12 * 0.28 - 0.3, 4, 4])
    assert low[0] == pytest.approx([-4, -4, least_lift])


class Fence:
    """A barrier of one's own, in NumPy: stay where x + y <= 1."""

    size = 2

    def rows(self, swarm, limits):
        normal, each = -np.array([1, 1, 0]) / 2**0.5, np.arange(self.size)
        floor = -phi2(swarm.position @ normal + 2**-0.5, swarm.velocity @ normal, 0.0, GAINS)
        drones = np.column_stack([each, np.full(self.size, NOBODY)])
        return Rows(each, drones, np.tile(normal, (self.size, 2, 1)), floor, swarm.bound)


def test_a_filter_built_from_arrays_keeps_point_masses_apart_and_behind_a_new_barrier():
    safety = ForceFilter([Vehicle()] * 2, room(), SafetySettings(), [Fence()])
    position, velocity = np.array([[0.0, 0, 1], [-0.3, -0.3, 1]]), np.zeros((2, 3))
    for _ in range(300):
        safe = safety.solve(Swarm.flying(position, velocity), np.tile([2.0, 2, 0], (2, 1)))
        velocity += 0.01 * (safe.desired - [0, 0, 9.81])
        position += 0.01 * velocity
    assert position[:, :2].sum(axis=1).max() == pytest.approx(1, abs=0.01)
    assert np.linalg.norm(position[0] - position[1]) == pytest.approx(0.24 + CLEARANCE, abs=0.01)
