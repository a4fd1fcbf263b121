from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from cfswarm.control.safety.barriers import PairBarrier
from cfswarm.control.safety.force import ForceFilter
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.planes import Shape, separate
from cfswarm.control.safety.room import authority
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.tuning import SAFETY
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.vehicle import Vehicle

RADII, GAINS = (0.24, 0.24, 0.6), (3.0, 4.0)
ROOM = Airspace.box((-9, -9, 0), (9, 9, 9), RADII)
SIDEWAYS, UP, DOWN = authority(1.4 * GRAVITY, GRAVITY, np.tan(Vehicle().max_tilt))


def solved(position, velocity, nominal=0.0, gains=GAINS, **known):
    """The net accelerations, the filter's whole answer, and what its barriers saw and made."""
    position, velocity = np.array(position, float), np.array(velocity, float)
    safety = ForceFilter([Vehicle()] * len(position), ROOM, SafetySettings(gains=tuple(gains)))
    known = {name: np.array(value) for name, value in known.items()}
    with patch.object(safety._pairs, "rows", wraps=safety._pairs.rows) as rows:
        safe = safety.solve(FilterInput.flying(position, velocity, **known), nominal + 0 * position)
    scene = rows.call_args.args[0]
    spy = SimpleNamespace(scene=scene, pairs=PairBarrier(len(position), ROOM).rows(scene))
    return safe.desired - [0, 0, GRAVITY], safe, spy


def dense(rows, count):
    matrix = np.zeros((len(rows.lower), count + 1, 3))
    for k, (i, j) in enumerate(rows.drones):
        matrix[k, i], matrix[k, j] = rows.weights[k]
    return matrix[:, :count].reshape(len(matrix), -1)


@pytest.mark.parametrize("seed", range(6))
def test_only_rows_that_no_admissible_input_can_break_are_dropped(seed):
    random, count = np.random.default_rng(seed), 24
    position = random.uniform((-2.5, -2.5, 1), (2.5, 2.5, 1 + seed % 2), (count, 3))
    _, _, spy = solved(
        position,
        random.normal(0, 1.0, (count, 3)),
        gains=random.choice([1, 3, 8], 2).tolist(),
        split_bound=random.random((count, 2)),
        acceleration=random.normal(0, 0.3 * seed, (count, 3)),
        disturbance=random.normal(0, 0.1 * seed, (count, 3)),
    )
    drones, rules = spy.scene.drones.view(np.recarray), spy.scene.rules
    breakable = [
        [i, j]
        for i, j in zip(*np.triu_indices(count, 1), strict=True)
        if separate(drones[i], drones[j], Shape(RADII), (0.0, 0.0, 0.0), rules)[2]
    ]
    assert 0 < len(breakable) < 276 and spy.pairs.drones.tolist() == breakable


def test_a_falling_drone_claims_the_air_under_it_but_not_above():
    position, still = [[0, 0, 4.5], [0.1, 0, 1.5]], np.zeros((2, 3))
    assert not solved(position, still)[0].round(9).any()
    assert not solved(position, still, falling=[False, True])[0].round(9).any()
    x, y, z = solved(position, still, falling=[True, False])[0][1]
    assert x > 0.5 and (y, z) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_is_the_optimum(seed):
    random, angles = np.random.default_rng(seed), np.pi * np.arange(6) / 3
    outward = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(6)])
    position = 0.6 * outward + random.normal((0, 0, 4), 0.03, (6, 3))
    velocity, nominal = random.normal(-0.5 * outward, 0.1), -3 * outward
    u, safe, spy = solved(position, velocity, nominal, split_bound=np.full((6, 2), 0.3))
    floor = spy.pairs.lower + spy.pairs.margin + SAFETY.solver.ascent.tightening
    reference = minimize(
        lambda x: ((x - nominal.ravel()) ** 2).sum(),
        np.zeros(18),
        bounds=[(None, None), (None, None), (-DOWN, UP)] * 6,
        constraints=[
            LinearConstraint(dense(spy.pairs, 6), floor),
            NonlinearConstraint(lambda x: x[0::3] ** 2 + x[1::3] ** 2, 0, SIDEWAYS**2),
        ],
        method="SLSQP",
        options={"ftol": 1e-12},
    )
    assert safe.feasible and np.abs(u - nominal).max() > 1
    np.testing.assert_allclose(u.ravel(), reference.x, atol=SAFETY.solver.ascent.tightening)


def test_too_fast_to_stop_both_brake_as_hard_as_they_can_and_nothing_is_promised():
    u, safe, _ = solved([[0, 0, 1], [0.4, 0, 1]], [[2, 0, 0], [-2, 0, 0]])
    assert not safe.feasible and not safe.assured
    np.testing.assert_allclose(u, [[-SIDEWAYS, 0, 0], [SIDEWAYS, 0, 0]], atol=1e-3)


def test_two_who_will_miss_each_other_do_not_brake():
    u, safe, _ = solved([[-0.8, 0.3, 1], [0.8, -0.3, 1]], [[2, 0, 0], [-2, 0, 0]])
    assert safe.assured and np.abs(u).max() < 1e-9


def test_a_wall_brakes_along_its_own_axis_and_the_floor_yields_to_a_landing():
    position, velocity = [[8.7, 0, 0.2]], [[0.5, 0.5, -0.5]]
    [(x, y, z)], safe, _ = solved(position, velocity)
    assert safe.feasible and x < -0.3 and y == 0 and z > 1
    assert solved(position, velocity, may_land=[True])[0][0] == pytest.approx([x, 0, 0])


def test_a_level_bound_takes_no_room_at_the_ceiling_and_a_vertical_one_none_at_a_wall():
    corner, still, push = [[8.95, 0, 8.95]], [[0, 0, 0]], np.array([2.0, 0, 2])
    (plain,), (level,), (vertical,) = (
        solved(corner, still, push, split_bound=[bound])[0]
        for bound in ([0.0, 0], [1.2, 0], [0, 1.2])
    )
    assert level[0] < plain[0] - 0.1 and level[2] == plain[2]
    assert vertical[2] < plain[2] - 0.1 and vertical[0] == plain[0]


def test_stacked_drones_in_strong_downwash_still_brake_fully_in_time():
    """Their bounds leave a tenth of their authority, so nothing is promised."""
    position, velocity = [[0, 0, 2.0], [0, 0, 1.0]], [[0, 0, -0.4], [0, 0, 0.4]]
    u, safe, _ = solved(position, velocity, split_bound=np.full((2, 2), 1.92))
    assert safe.feasible and not safe.assured
    assert u[0, 2] - u[1, 2] == pytest.approx(0.9 * (UP + DOWN), abs=0.03)


def test_rounding_at_a_wall_costs_no_assurance():
    """The row and the guarantee's bound are then the same sum, and the input is exactly on it."""
    random, safety = np.random.default_rng(0), SafetySettings(gains=(20, 20))
    held = ForceFilter([Vehicle()], ROOM, safety)
    for gap in random.uniform(0.02, 0.03, 200):
        position, bound = np.array([[gap - 9, 0, 9 - gap]]), random.uniform(0.3, 0.6, (1, 2))
        swarm = FilterInput.flying(position, 0 * position, split_bound=bound)
        assert held.solve(swarm, np.array([[-9.0, 0, 9]])).assured


def test_a_drone_that_is_unsure_of_its_heading_gets_less_authority():
    nominal = np.array([[9.0, 0, 0]])
    pushes = [
        solved([[0, 0, 1]], [[0, 0, 0]], nominal, confidence=[c])[0][0, 0] for c in (1.0, 0.5, 0.0)
    ]
    assert pushes == pytest.approx([SIDEWAYS, (SIDEWAYS + 1) / 2, 1.0])
