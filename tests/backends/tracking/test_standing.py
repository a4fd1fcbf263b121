import numpy as np
import pytest
from support.cameras import BODY, DOT, FOUR, StillLab, lab_of

from cfswarm.backends.tracking.standing import find_standing


def found(*faults, moved=0.0):
    lab = StillLab(lab_of(DOT, FOUR, FOUR, BODY, mocap_noise=0.0005, faults=faults))
    lab.starts[:, 1] += moved
    drones = {name: d for name, d in lab.mission.drones.items() if d.tracking == "markers"}
    return find_standing(lab.frames(0.1)[0].cloud.points, drones), lab.starts


def test_drones_are_found_off_their_starts_among_other_markers():
    standing, places = found({"kind": "stray_markers", "count": 3}, moved=0.3)
    assert [len(drone.markers) for drone in standing.values()] == [1, 4, 4]
    positions = np.array([drone.position for drone in standing.values()])
    assert positions == pytest.approx(places[:3], abs=0.025)


def test_a_drone_that_lacks_a_marker_or_is_far_off_is_not_guessed():
    assert list(found({"kind": "marker_missing", "drone": "cf2"})[0]) == ["cf1", "cf3"]
    assert found(moved=0.6)[0] == {}
