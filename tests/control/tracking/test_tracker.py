import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.markers import CROSS, DECK, SINGLE, SQUARE, TRIANGLE, Scene, seen

from cfswarm.control.tracking.tuning import StartTuning, TrackerTuning
from cfswarm.core.observation import PoseFrame

ROW = [(0.3 * i, 0, 0) for i in range(8)]
PAIR = [(0, 0, 0), (0.24, 0, 0)]
SIXTEEN = np.random.default_rng(1).uniform(-0.1, 0.1, (16, 3)).round(3).tolist()


def flying(layouts, starts, **keys):
    scene = Scene(layouts, starts, **keys)
    scene.run(0.05)
    scene.flying = True
    return scene


@pytest.mark.parametrize("layout", [CROSS, DECK, TRIANGLE])
def test_identical_patterns_are_found_off_their_starts_at_any_heading(layout):
    scene = Scene([layout] * 8, ROW, noise=0.0003)
    scene.angles[:, 2] = np.arange(8) * np.pi / 4
    scene.position += scene.random.uniform(-0.05, 0.05, (8, 3))
    match = scene.run(0.01)
    assert (match.owners == scene.truth).all()
    assert match.frame.position == pytest.approx(scene.position, abs=0.001)
    assert scene.attitude_errors(match).max() < 2


@pytest.mark.parametrize("layout", [CROSS, SIXTEEN])
def test_the_attitude_is_the_least_squares_one(layout):
    scene = Scene([layout], [(0, 0, 0)])
    cloud = scene.turns[0].apply(layout) + scene.random.normal(0, 0.001, (len(layout), 3))
    nothing = np.full((1, 4), np.nan)
    match = scene.tracker.match(PoseFrame(0.0, nothing[:, :3], nothing, markers=cloud))
    best, _ = Rotation.align_vectors(cloud - cloud.mean(axis=0), layout - np.mean(layout, axis=0))
    assert (Rotation.from_quat(match.frame.quaternion[0]) * best.inv()).magnitude() < 1e-3


def test_a_single_marker_gives_its_own_place_less_its_height_and_no_orientation():
    scene = Scene([SINGLE], [(1, 2, 0)], noise=0)
    scene.angles[0, 2] = np.pi
    match = scene.run(0.01)
    assert match.frame.position[0] == pytest.approx((0.982, 1.996, 0))
    assert np.isnan(match.frame.quaternion).all()


@pytest.mark.parametrize(("layout", "hidden"), [(SQUARE, ()), (CROSS, (2,))])
def test_markers_that_fit_two_headings_give_only_a_position(layout, hidden):
    scene = Scene([layout], [(0, 0, 0)])
    scene.hidden[0] = hidden
    match = scene.run(0.3)
    assert match.frame.position == pytest.approx(scene.position, abs=0.003)
    assert np.isnan(match.frame.quaternion).all()


@pytest.mark.parametrize("layout", [CROSS, DECK])
@pytest.mark.parametrize("hidden", range(4))
def test_a_pattern_keeps_its_attitude_through_a_spin_with_a_marker_missing(layout, hidden):
    scene = flying([layout], [(0, 0, 0)], noise=0.0002)
    scene.hidden[0], scene.velocity[0] = [hidden], (1.5, 0, 0.3)
    for k in range(120):
        scene.angles[0] = 0.5 * np.sin(k / 8), 0.5 * np.sin(k / 11), scene.angles[0, 2] + 0.06
        assert scene.attitude_errors(scene.step())[0] < 4


def test_two_markers_give_a_position_and_a_merged_one_no_false_attitude():
    scene = flying([CROSS], [(0, 0, 0)])
    scene.hidden[0] = [0, 1]
    match = scene.run(0.5)
    assert match.frame.position == pytest.approx(scene.position, abs=0.005)
    assert np.isnan(match.frame.quaternion).all()
    for share in (0.2, 0.35, 0.5):  # of the way between the two, where one blob is seen
        blob = np.add(CROSS[0], share * np.subtract(CROSS[1], CROSS[0]))
        scene.strays = scene.turns[0].apply([blob])
        match = scene.step()
        assert match.frame.position == pytest.approx(scene.position, abs=0.012)
        assert not scene.attitude_errors(match)[0] > 5


@pytest.mark.parametrize("rate", [50, 360])
@pytest.mark.parametrize("other", [SINGLE, CROSS, DECK, None])
@pytest.mark.parametrize("layout", [SINGLE, CROSS])
def test_a_close_pass_under_occlusion_swaps_nobody(layout, other, rate):
    for hidden in ([0], [1], [0, 1]):
        scene = flying([layout, other], [(-0.3, 0, 0), (0.3, 0.2, 0)], rate=rate)
        scene.velocity[:, 0] = 1, -1
        scene.run(0.04)
        scene.hide(*hidden)
        scene.error[:, 1] = 0.04, -0.04  # toward each other
        assert not any(np.array(seen(scene.run(0.3)))[hidden])
        scene.hidden.clear()
        assert seen(scene.run(0.04)) == [True, True]


@pytest.mark.parametrize("layout", [SINGLE, CROSS])
def test_drones_that_cannot_be_told_apart_get_no_pose(layout):
    scene = flying([layout] * 2, PAIR)
    scene.hide(0, 1)
    scene.run(0.3)
    scene.position[:] = (0.12, 0.1, 0), (0.12, -0.1, 0)
    scene.error[:] = np.array(PAIR) - scene.position
    scene.hidden.clear()
    match = scene.run(0.05)
    assert (seen(match), sorted(match.doubted)) == ([False, False], [0, 1])


def test_a_hidden_single_marker_is_not_given_a_reflection_old_or_fleeting():
    scene = flying([SINGLE], [(0, 0, 0)])
    scene.position[0, 2], scene.strays = 0, np.array([[0.3, 0.01, 0.02]])
    scene.velocity[0, 0] = 0.5
    scene.run(0.3)
    scene.hide(0)
    scene.run(0.08)
    for _ in range(22):  # it flies through the old one, among new ones in every frame
        ghost = scene.position + scene.random.uniform(-0.15, 0.15, 3)
        scene.strays = np.vstack([scene.strays[:1], ghost])
        assert seen(scene.step()) == [False]
    scene.hidden.clear()
    scene.strays = scene.strays[:1]
    assert seen(scene.run(0.1)) == [True]


def test_a_single_marker_is_followed_past_a_reflection():
    scene = flying([SINGLE], [(0, 0, 0)])
    scene.strays = np.add(scene.turns[0].apply(SINGLE), (0.3, 0.008, 0))
    scene.velocity[0, 0] = 0.5
    assert all(seen(scene.step()) == [True] for _ in range(100))
    assert seen(scene.run(0.1)) == [True]


def test_a_flickering_single_marker_is_taken_whenever_it_shows():
    scene = flying([SINGLE], [(0, 0, 0)])
    scene.velocity[0, 0] = 1
    for k in range(30):
        scene.hidden = {0: [0]} if k % 3 else {}
        assert seen(scene.step()) == [not scene.hidden]


def test_a_drone_long_unseen_in_flight_is_given_up_but_not_one_on_the_floor():
    for in_air in (True, False):
        scene = flying([SINGLE, CROSS], ROW[:2])
        scene.flying = in_air
        scene.hide(0, 1)
        scene.run(1.5)
        scene.position[1, 1], scene.angles[1, 2] = 0.2, 2.0
        scene.hidden.clear()
        match = scene.run(0.05)
        assert seen(match) == [not in_air] * 2
    assert scene.attitude_errors(match)[1] < 3


def test_a_frozen_cloud_gives_the_very_same_poses():
    scene = Scene([CROSS, SINGLE], PAIR, noise=0)
    first, later = scene.run(0.01).frame, scene.run(0.05).frame
    np.testing.assert_array_equal(first.position, later.position)
    np.testing.assert_array_equal(first.quaternion, later.quaternion)


@pytest.mark.parametrize("cloud", [np.empty((0, 3)), np.zeros((300, 3)), np.full((4, 3), np.nan)])
def test_a_senseless_cloud_gives_no_pattern_a_pose(cloud):
    scene = flying([CROSS], [(0, 0, 0)])
    nothing = np.full((1, 4), np.nan)
    assert seen(scene.tracker.match(PoseFrame(0.06, nothing[:, :3], nothing, None, cloud))) == [0]


def carried(layout, reset):
    """A drone that was put down 2 m away and turned, beside two that fly on."""
    scene = flying([layout, CROSS, SINGLE], ROW[:3])
    scene.velocity[1:, 1] = -0.3
    scene.run(0.2)
    scene.position[0, 1], scene.angles[0, 2] = 2.0, scene.angles[0, 2] + 2.0
    scene.error[0, 1] = -2.0  # the estimate stays behind
    assert seen(scene.run(1.2)) == [False, True, True]
    if reset:
        scene.error[0] = 0.0
        scene.tracker.reset(np.array([True, False, False]), np.full((3, 3), (0.1, 1.9, 0)))
    return scene


@pytest.mark.parametrize("layout", [SINGLE, CROSS])
def test_a_reset_finds_a_carried_drone_at_its_new_place_and_changes_no_other(layout):
    scene, untouched = carried(layout, reset=True), carried(layout, reset=False)
    for _ in range(10):
        match, usual = scene.step(), untouched.step()
        assert seen(usual) == [False, True, True]
        assert match.frame.position[0] == pytest.approx(scene.position[0], abs=0.025)
        np.testing.assert_array_equal(match.frame.position[1:], usual.frame.position[1:])
        np.testing.assert_array_equal(match.frame.quaternion[1:], usual.frame.quaternion[1:])
    assert layout is SINGLE or scene.attitude_errors(match)[0] < 3


def test_the_marker_of_a_carried_drone_is_no_stray_once_it_is_found():
    scene = carried(SINGLE, reset=True)
    scene.run(0.05)
    scene.hide(0)
    scene.run(0.1)
    scene.hidden.clear()
    assert seen(scene.run(0.05)) == [True] * 3


@pytest.mark.parametrize(("reach", "found"), [(0.5, False), (0.8, True)])
def test_the_tuning_sets_how_far_from_its_start_a_drone_is_found(reach, found):
    scene = Scene([CROSS], [(0, 0, 0)], tuning=TrackerTuning(start=StartTuning(reach=reach)))
    scene.position[0, 0] = 0.7
    assert seen(scene.step()) == [found]
