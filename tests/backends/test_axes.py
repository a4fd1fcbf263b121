import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfswarm.core.frames import to_stream, to_world
from cfswarm.mission.schema.mission import Mocap


def test_a_level_drone_in_a_y_up_stream_reads_level_with_its_heading():
    mocap = Mocap(type="optitrack", up="y", scale=0.001)
    turned_left = Rotation.from_euler("y", 30, degrees=True).as_quat()
    position, quaternion = to_world([1000, 2000, 3000], turned_left, mocap)
    np.testing.assert_allclose(position, [1, -3, 2])
    angles = Rotation.from_quat(quaternion).as_euler("xyz", degrees=True)
    np.testing.assert_allclose(angles, [0, 0, 30], atol=1e-9)


def test_the_nose_points_the_same_way_in_both_frames():
    mocap = Mocap(type="optitrack", up="y")
    streamed = Rotation.random(5, random_state=1)
    nose, quaternion = to_world(streamed.apply([1, 0, 0]), streamed.as_quat(), mocap)
    np.testing.assert_allclose(Rotation.from_quat(quaternion).apply([1, 0, 0]), nose)


def test_w_first():
    _, quaternion = to_world([0, 0, 0], [1, 2, 3, 4], Mocap(type="zmq", quaternion_order="wxyz"))
    assert quaternion.tolist() == [2, 3, 4, 1]


@pytest.mark.parametrize("up", ["y", "z"])
@pytest.mark.parametrize("order", ["xyzw", "wxyz"])
def test_to_stream_is_the_inverse(up, order):
    mocap = Mocap(type="zmq", up=up, quaternion_order=order, scale=0.01)
    position, quaternion = np.split(np.random.default_rng(0).normal(size=(4, 7)), [3], axis=1)
    back = to_world(*to_stream(position, quaternion, mocap), mocap)
    np.testing.assert_allclose(np.hstack(back), np.hstack([position, quaternion]))
