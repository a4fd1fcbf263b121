import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from cfswarm.control.safety.qp import Solver
from cfswarm.control.safety.rows import Box, Rows

COUNT = 6
LIMITS = Box(np.full((COUNT, 1), -4.0), np.full((COUNT, 1), 4.0))


def problem(random):
    """Rows that some input meets and zero does not, and their matrix."""
    ids = np.sort(random.choice(15, 10, replace=False))
    drones, weights = np.transpose(np.triu_indices(COUNT, 1))[ids], random.normal(size=(10, 2, 1))
    matrix = np.zeros((10, COUNT))
    np.put_along_axis(matrix, drones, weights[..., 0], axis=1)
    floor = matrix @ random.uniform(-3, 3, COUNT) - 0.3
    assert floor.max() > 0
    return Rows(ids, drones, weights, floor, 0 * floor, floor), matrix


def test_the_answer_is_the_optimum_as_the_workspace_is_reused_and_rebuilt():
    random, solver = np.random.default_rng(2), Solver(np.ones(COUNT), 1, 15, 1e-6, 4000)
    for _ in range(6):
        rows, matrix = problem(random)
        solution = solver.solve(rows, np.zeros((COUNT, 1)), LIMITS)
        reference = minimize(
            lambda x: x @ x,
            np.zeros(COUNT),
            bounds=[(-4, 4)] * COUNT,
            constraints=LinearConstraint(matrix, rows.lower),
            options={"ftol": 1e-12},
        )
        assert solution.feasible and solution.x.ravel() == pytest.approx(reference.x, abs=1e-3)


def test_a_solver_that_runs_out_of_iterations_still_meets_every_row():
    random = np.random.default_rng(3)
    for _ in range(10):
        rows, matrix = problem(random)
        solution = Solver(np.ones(COUNT), 1, 15, 5e-3, 1).solve(rows, np.zeros((COUNT, 1)), LIMITS)
        assert solution.feasible and (matrix @ solution.x.ravel() >= rows.lower).all()


def test_with_no_safe_input_the_violation_is_least_and_the_next_solve_recovers():
    solver, floor = Solver(np.ones(COUNT), 1, 1, 5e-3, 100), np.array([9.0])
    rows = Rows(np.array([0]), np.array([[0, 1]]), np.array([[[1.0], [-1]]]), floor, floor, floor)
    solution = solver.solve(rows, np.ones((COUNT, 1)), LIMITS)
    assert not solution.feasible and solution.x.ravel() == pytest.approx([4, -4, 1, 1, 1, 1])
    assert solver.solve(rows._replace(lower=floor / 2), np.ones((COUNT, 1)), LIMITS).feasible
