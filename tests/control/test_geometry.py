import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfswarm.control import geometry
from cfswarm.core.airspace import fixed_obstacles, gaps
from cfswarm.mission.schema.obstacles import Obstacle, solids_of


def test_axis_and_tilt_agree_with_scipy_at_any_heading():
    random = np.random.default_rng(0)
    for roll, pitch, yaw in random.uniform([-1, -1, -4], [1, 1, 4], (50, 3)):
        turn = Rotation.from_euler("ZYX", [yaw, pitch, roll])
        axis = turn.apply([0, 0, 1])
        assert geometry.thrust_axis(roll, pitch, yaw) == pytest.approx(axis)
        assert geometry.tilt_toward(3 * axis, yaw) == pytest.approx((roll, pitch))
        assert geometry.rotate(turn.as_quat(), (1, 2, 3)) == pytest.approx(turn.apply([1, 2, 3]))


def test_the_quick_functions_agree_with_the_library_on_both_sides_of_their_limits():
    for x in np.linspace(-7, 7, 281):
        assert geometry.cos_sin(x) == pytest.approx((np.cos(x), np.sin(x)), abs=1e-15)
        assert geometry.blend(abs(x), 2.0) == pytest.approx(-np.expm1(-abs(x) / 2), rel=1e-5)
        assert geometry.wrap(x) == pytest.approx(np.angle(np.exp(1j * x)))
    assert geometry.blend(np.inf, 2.0) == geometry.blend(0.0, 0.0) == 1


def test_forward_is_positive_pitch_and_left_is_negative_roll():
    assert geometry.tilt_toward((1, 0, 1), 0.0) == pytest.approx((0, np.pi / 4))
    assert geometry.tilt_toward((0, 1, 1), 0.0) == pytest.approx((-np.pi / 4, 0))
    assert geometry.tilt_toward((0, 1, 1), np.pi / 2) == pytest.approx((0, np.pi / 4))


@pytest.mark.parametrize(
    ("height", "point", "gap", "normal"),
    [
        (0.0, (0, 3, 4), 4, (0, 0.6, 0.8)),
        (2.0, (3, 0, 1), 2, (1, 0, 0)),
        (2.0, (0.5, 0, 3), 1, (0, 0, 1)),
        (2.0, (4, 0, 6), 5, (0.6, 0, 0.8)),
    ],
)
def test_the_gap_to_a_sphere_and_to_a_cylinders_side_top_and_rim(height, point, gap, normal):
    found = geometry.obstacle_gap(fixed_obstacles([((0, 0, 0), 1, height)])[0], point)
    assert (found[0], *found[1]) == pytest.approx((gap, *normal))


def test_the_least_separation_need_not_be_the_nearest_drone():
    position = np.array([[0, 0, 0], [0.48, 0, 0], [0, 0, 0.9]], dtype=float)
    nearest, separation, distance = geometry.nearest_neighbours(
        position, np.array([0.24, 0.24, 0.6])
    )
    assert (nearest[0], separation[0], distance[0]) == pytest.approx((2, 1.5, 0.48))


def test_the_neighbours_in_a_crowd_are_those_of_a_search_of_all_pairs():
    position, radii = np.random.default_rng(0).uniform(0, 3, (53, 3)), np.array([0.2, 0.3, 0.6])
    gaps = position[:, None] - position + np.diag(np.full(53, np.inf))[..., None]
    found, scaled = (
        geometry.nearest_neighbours(position, radii),
        np.linalg.norm(gaps / radii, axis=2),
    )
    assert found.nearest.tolist() == scaled.argmin(axis=1).tolist()
    assert found.separation == pytest.approx(scaled.min(axis=1))
    assert found.distance == pytest.approx(np.linalg.norm(gaps, axis=2).min(axis=1))


def test_compiled_and_numpy_gaps_agree_and_the_normal_is_their_slope():
    random = np.random.default_rng(0)
    turned = np.exp(1j * random.uniform(-4, 4, 6))
    boxes = [(random.normal(0, 0.3, 3), 0, 1.2, random.uniform(0.01, 1, 2), z) for z in turned]
    obstacles = fixed_obstacles([*boxes, ((0, 0, 0), 0.6, 0), ((0, 0, -0.5), 0.6, 1)])
    points = random.normal(0, 0.8, (150, 3))
    found = [[geometry.obstacle_gap(each, point) for each in obstacles] for point in points]
    wanted = gaps(obstacles, points)
    slope = (gaps(obstacles, points[:, None] + 1e-8 * np.eye(3)) - wanted[:, None]) / 1e-8
    assert (wanted < 0).sum() > 50 and np.allclose([[g for g, _ in row] for row in found], wanted)
    assert np.allclose([[n for _, n in row] for row in found], slope.swapaxes(1, 2), atol=1e-4)


def test_a_box_is_turned_counter_clockwise_about_its_middle():
    wall = Obstacle(box={"min": (0, -0.1, 0), "max": (2, 0.1, 1)}, yaw_deg=45)
    points = np.array([(2, 1, 0.5), (2, -1, 0.5), (1, 0, 3)])
    assert gaps(solids_of([wall]), points)[:, 0] == pytest.approx([2**0.5 - 1, 2**0.5 - 0.1, 2])
