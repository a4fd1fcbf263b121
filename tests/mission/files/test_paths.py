import numpy as np
import pytest
from support.flights import assert_arrived, flown, true_path
from support.mission_files import ROOT, mission_with, waypoint_file, write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.planning.references import NO_BODIES, following

CORNERS = np.array([(0, 0, 1), (0.8, 0, 1), (0.8, 0.8, 1.2), (0, 0.8, 1)])


def paths_of(**paths):
    return mission_with(["takeoff", {"follow": paths}]).steps[1].follow


def sampled(path, here=(0, 0, 1), count=2000):
    """Position, velocity, acceleration and yaw, evenly in time."""
    reference = following([path], np.array([here], dtype=float), np.zeros(1))
    at = [reference(t, NO_BODIES) for t in np.linspace(1e-7, path.duration - 1e-7, count)]
    return [np.array([each[part][0] for each in at]) for part in range(4)]


@pytest.mark.parametrize(
    "text",
    [
        "id,x[m],y[m],z[m],t[s]\n1,1,0,1,0\n1,1,.8,1,3\n2,-1,0,1,0\n2,-1,-.8,1,4\n",
        "id,x[m],y[m],z[m],t[s]\n2,-1,0,1,0\n1,1,0,1,0\n1,1,.8,1,3\n2.0,-1,-.8,1,4\n",
        "t;x;y;z;Drone\n0;1;0;1;CF1\n0;-1;0;1;cf2\n3;1;0,8;1;CF1\n4;-1;-0,8;1;cf2\n",
        "name,t,x,y,z\nUAV 01,900,1,0,1\nUAV 02,900,-1,0,1\nUAV 01,903,1,.8,1\nUAV 02,904,-1,-.8,1",
        "agent_id,t,x,y,z\n0,0,0,0,1\n1,0,1,0,1\n1,3,1,.8,1\n2,0,-1,0,1\n2,4,-1,-.8,1\n",
    ],
    ids=range(5),
)
def test_each_drone_gets_the_rows_of_its_id(tmp_path, text):
    file = str(write(tmp_path / "a.csv", text))
    one, two = paths_of(cf1=file, cf2=file).values()
    assert (one.duration, two.duration) == (3, 4)
    assert sampled(one, count=2)[0] == pytest.approx(np.array([(1, 0, 1), (1, 0.8, 1)]))
    assert sampled(two, count=2)[0] == pytest.approx(np.array([(-1, 0, 1), (-1, -0.8, 1)]))


def test_an_id_that_cannot_be_told_is_asked_for(tmp_path):
    file = str(write(tmp_path / "a.csv", "id,t,x,y,z\n7,100,0,0,1\n7,102,1,0,1\n8,105,0,1,1\n"))
    with pytest.raises(InputError, match="has the ids 7, 8: which is for cf1"):
        paths_of(cf1=file)
    with pytest.raises(InputError, match="has the ids 7, 8: none is '9'"):
        paths_of(cf1={"file": file, "id": 9})
    mission = mission_with(["takeoff", {"follow": {"cf1": {"file": file, "id": 7}}}])
    assert mission.steps[1].follow["cf1"].duration == 2
    other = apply_overrides(mission, ["steps.1.follow.cf1.id=8"])
    assert other.steps[1].follow["cf1"].duration == 5  # all ids share one clock


@pytest.mark.parametrize("header", ["x,y,z", ""])
def test_waypoints_with_no_times_are_flown_at_their_speed(tmp_path, header):
    file = str(waypoint_file(tmp_path / "a.csv", CORNERS[[0, 1, 1, 2, 3]], header))
    position, velocity, acceleration, _ = sampled(paths_of(cf1={"file": file, "speed": 0.5})["cf1"])
    assert np.linalg.norm(position[:, None] - CORNERS, axis=2).min(axis=0).max() < 0.005
    speed = np.linalg.norm(velocity, axis=1)
    assert np.median(speed) == pytest.approx(0.5, abs=0.01)
    assert speed.max() < 0.53 and speed[[0, -1]].max() < 0.1
    assert np.linalg.norm(acceleration, axis=1).max() < 4


def test_a_curve_with_no_times_slows_only_as_far_as_it_must(tmp_path):
    angle = np.linspace(0, 4 * np.pi, 400)
    rows = np.c_[0.5 * np.cos(angle), 0.5 * np.sin(angle), 1 + 0 * angle].round(3)
    file = str(waypoint_file(tmp_path / "a.csv", rows, "x,y,z"))
    for asked, flown_at in ((0.6, 0.6), (5, 1.0)):  # 2 m/s^2 allows 1 m/s here
        velocity = sampled(paths_of(cf1={"file": file, "speed": asked})["cf1"])[1]
        assert np.median(np.linalg.norm(velocity, axis=1)) == pytest.approx(flown_at, rel=0.15)


def test_a_turn_on_the_spot_takes_time(tmp_path):
    file = str(waypoint_file(tmp_path / "a.csv", [(0, 0, 1, 0), (0, 0, 1, 120)], "x,y,z,yaw_deg"))
    path = paths_of(cf1={"file": file, "speed": 0.5})["cf1"]
    assert 2 < path.duration < 2.5
    assert np.degrees(sampled(path)[3][-1]) == pytest.approx(120)


def test_speed_is_only_for_a_file_with_no_times(tmp_path):
    file = str(waypoint_file(tmp_path / "a.csv", np.c_[range(4), CORNERS]))
    with pytest.raises(InputError, match="use `time_scale`"):
        paths_of(cf1={"file": file, "speed": 0.5})
    with pytest.raises(InputError, match=r"cf1\.speed: expected a number"):
        paths_of(cf1={"file": file, "speed": 0})


def test_a_reversed_path_is_the_same_one_backwards():
    loop = {"file": str(ROOT / "missions/trajectories/loop.csv"), "time_scale": 1.5}
    forth, back = map(sampled, paths_of(cf1=loop, cf2=loop | {"reverse": True}).values())
    for part, sign in enumerate((1, -1, 1, 1)):
        assert back[part][::-1] == pytest.approx(sign * forth[part], abs=1e-4)


def test_a_relative_path_goes_out_from_the_drone_and_comes_back(tmp_path):
    hook = waypoint_file(tmp_path / "a.csv", [(0, 5, 5, 0), (2, 5.8, 5, 0), (4, 5.8, 5.5, 0)])
    out = {"file": str(hook), "relative": True}
    steps = [{"follow": {"cf1": each}} for each in (out, out | {"reverse": True})]
    summary, ticks = flown(mission_with(["takeoff", *steps], starts=[(-1, -1, 0)]))
    assert_arrived(summary)
    path = true_path(ticks)[:, 0]
    assert np.linalg.norm(path - (-0.2, -0.5, 1), axis=1).min() < 0.04
    assert path[-1, :2] == pytest.approx((-1, -1), abs=0.05)


def test_a_turn_past_the_yaw_rate_limit_gets_a_time_scale_that_works(tmp_path):
    def findings(rate, duration, **options):
        rows = [(t, 0, 0, 1, rate * t) for t in np.arange(0, duration + 0.1, 0.5)]
        path = {"file": str(waypoint_file(tmp_path / "a.csv", rows, "t,x,y,z,yaw"))} | options
        return check_plan(mission_with(["takeoff", {"follow": {"cf1": path}}]))

    (refusal,) = findings(-4, 6)
    assert not refusal.warning and "229°/s" in refusal.cause and "to 120°/s" in refusal.cause
    assert not findings(-4, 6, time_scale=float(refusal.mend.split()[-1]))
    assert [finding.warning for finding in findings(3, 1)] == [True]
    assert not findings(2.15, 2)
