import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from cfswarm.control.safety.qp import Point, Slabs, nearest
from cfswarm.control.safety.rows import NOBODY, Rows
from cfswarm.control.safety.tuning import SAFETY

COUNT, TUNING = 6, SAFETY.thrust
LIMITS = Slabs(np.ones((COUNT, 1, 1)), np.full((COUNT, 1), -4.0), np.full((COUNT, 1), 4.0))


def solved(rows, wanted, softness=0.0, cost=1.0):
    wanted = np.full((COUNT, 1), wanted)
    start = Point(wanted, 0 * rows.lower)
    return nearest(rows, LIMITS, np.full(COUNT, cost), wanted, start, softness, TUNING.osqp)


@pytest.mark.parametrize("seed", range(6))
def test_the_answer_is_the_optimum(seed):
    random = np.random.default_rng(seed)
    ids = np.sort(random.choice(15, 10, replace=False))
    drones, weights = np.transpose(np.triu_indices(COUNT, 1))[ids], random.normal(size=(10, 2, 1))
    drones[0, 1] = NOBODY
    matrix, cost = np.zeros((10, COUNT + 1)), random.uniform(0.5, 2, COUNT)
    np.put_along_axis(matrix, drones, weights[..., 0], axis=1)
    floor = matrix[:, :COUNT] @ random.uniform(-3, 3, COUNT) - 0.3
    reference = minimize(
        lambda x: cost @ (x - 1) ** 2,
        np.zeros(COUNT),
        bounds=[(-4, 4)] * COUNT,
        constraints=LinearConstraint(matrix[:, :COUNT], floor),
        options={"ftol": 1e-12},
    )
    found = solved(Rows(ids, drones, weights, floor, 0 * floor, floor), 1.0, cost=cost)
    assert reference.fun > 0.1 and found.x.ravel() == pytest.approx(reference.x, abs=1e-3)


def test_a_row_that_no_input_meets_has_no_answer_and_softened_is_broken_least():
    floor = np.array([9.0])
    rows = Rows(np.array([0]), np.array([[0, 1]]), np.array([[[1.0], [-1]]]), floor, floor, floor)
    assert solved(rows, 1.0) is None
    least = solved(rows, 1.0, TUNING.softness)
    assert least.x.ravel() == pytest.approx([4, -4, 1, 1, 1, 1], abs=1e-3)
