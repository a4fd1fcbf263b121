import numpy as np
import pytest
from support.cameras import BODY, DOT, FOUR, ONBOARD, PATTERN, TURN, StillLab, lab_of, ordered

from cfswarm.mission.files.load import mission_from_dict
from cfswarm_sim.backend import SimBackend


def clouds(*drones, fault=None, **sim):
    lab = StillLab(lab_of(*drones, faults=[fault] if fault else [], **sim))
    return [frame.cloud.points for frame in lab.frames(1.0)]


def observed(*drones, **settings):
    backend = SimBackend(mission_from_dict(lab_of(*drones, **settings)))
    backend.connect()
    seen = [backend.observe() for _ in range(3)][-1]
    seen.frames[:] = [frame for frame in seen.frames if frame.reporter is None]  # the cameras'
    return seen


def test_markers_ride_on_the_drone_in_any_order_and_with_noise():
    seen = clouds(FOUR, mocap_noise=0.001)
    true = TURN.apply(PATTERN) + np.array([0, 0.5, 0.05])
    nearest = [np.linalg.norm(cloud[:, None] - true, axis=2).argmin(axis=1) for cloud in seen]
    assert len(set(map(tuple, nearest))) > 15
    misses = [cloud - true[order] for cloud, order in zip(seen, nearest, strict=True)]
    assert np.std(misses) == pytest.approx(0.001, rel=0.1)


def test_only_a_rigid_body_has_a_pose_and_a_name_and_only_markers_need_a_cloud():
    seen = observed(BODY, DOT, ONBOARD, mocap={"up": "y", "scale": 0.001}, heading_deg=90)
    frame = seen.frames[-1]
    assert np.isnan(frame.position[:, 0]).tolist() == [False, True, True]
    assert seen.stream_names == ("cf1",) and len(frame.markers) == 5
    assert ordered(frame.markers)[-1] == pytest.approx([1, 0.52, 0.06], abs=1e-4)
    assert observed(BODY, ONBOARD).frames[-1].markers is None


@pytest.mark.parametrize("kind", ["body_missing", "body_nan"])
def test_an_occluded_drone_shows_no_marker(kind):
    assert {len(cloud) for cloud in clouds(FOUR, DOT, fault={"kind": kind, "drone": "cf1"})} == {1}


def test_one_marker_may_be_missing():
    [cloud, *_] = clouds(FOUR, DOT, fault={"kind": "marker_missing", "drone": "cf1", "marker": 2})
    left = TURN.apply([PATTERN[0], *PATTERN[2:]]) + np.array([0, 0.5, 0.05])
    assert ordered(cloud)[:-1] == pytest.approx(ordered(left))


def test_reflections_stand_still_or_flicker():
    still = clouds(DOT, fault={"kind": "stray_markers", "drone": "cf1", "count": 7})
    assert len(still[0]) == 8 and (ordered(still[0]) == ordered(still[-1])).all()
    assert np.abs(still[0] - [0, 0.5, 0.05]).max() <= 0.3
    flickering = clouds(DOT, fault={"kind": "flickering_markers"})
    assert len({len(cloud) for cloud in flickering}) > 2
    assert len(np.unique(np.concatenate(flickering), axis=0)) == 6


def test_close_markers_merge_at_their_middle():
    beside = DOT | {"start": [0.02, 0.5, 0.05]}
    [apart, *_] = clouds(DOT, beside, DOT)
    [merged, *_] = clouds(DOT, beside, DOT, fault={"kind": "merged_markers"})
    expected = [ordered(apart)[:2].mean(axis=0), ordered(apart)[2]]
    assert ordered(merged) == pytest.approx(np.array(expected), abs=2e-5)


def test_drones_may_stand_on_each_other_s_starts():
    seen = observed(
        DOT, DOT, DOT, faults=[{"kind": "swapped_starts", "drone": "cf1", "other": "cf3"}]
    )
    assert seen.truth.position[:, 0].tolist() == [2, 1, 0]


def test_bursts_hold_frames_twice_a_second_and_lose_none():
    frames = StillLab(lab_of(BODY, faults=[{"kind": "frame_bursts"}])).frames(5.0)
    gaps = np.diff([frame.arrival for frame in frames])
    assert set(np.diff([frame.number for frame in frames])) == {1}
    assert (gaps > 0.1).sum() in (9, 10) and 0.15 <= gaps.max() <= 0.15 + 1 / 120
