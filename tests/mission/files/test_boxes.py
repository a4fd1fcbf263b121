"""Boxes in mission and lab files."""

import pytest
from support.mission_files import MISSION, mission_with, waypoint_file, write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.planning.feasibility import check_plan

BOX = "box: {min: [0, 1, 0], max: [1, 2, 1]}"


@pytest.mark.parametrize("in_lab", [False, True])
@pytest.mark.parametrize(
    ("obstacle", "words"),
    [
        ("box: {min: [0, 1, 0], max: [1, 1, 1]}", "y runs 1 to 1"),
        ("box: {min: [0, 1, 0]}", "max"),
        ("box: {min: [0, 1], max: [1, 2, 1]}", "min"),
        ("box: {min: [0, 1, 0], max: [1, 2, .nan]}", "max"),
        ("box: [0, 1, 0]", "box"),
        ("box: {min: [0, 1, 0], max: [1, 2, 1], yaw_deg: 3}", "yaw_deg"),
        ("min: [0, 1, 0], max: [1, 2, 1]", "min"),
        (f"{BOX}, radius: 1", "takes no `center`, `radius`"),
        (f"{BOX}, yaw: 3", "yaw_deg"),
        (f"{BOX}, landable: maybe", "landable"),
        (f"{BOX}, landable: true, body: cart", "not `landable`"),
        (f"{BOX}, body: cf1", "a drone of the swarm"),
        ("center: [0, 1, 1], radius: 0.1, yaw_deg: 3", "is for a `box`"),
        ("center: [0, 1, 1], radius: 0.1, landable: true", "a sphere is not"),
        ("center: [0, 1, 1]", "`radius` is missing"),
    ],
)
def test_a_mistake_names_its_file_line_and_cause(tmp_path, obstacle, words, in_lab):
    room = f"obstacles:\n  - {{{BOX}}}\n  - {{{obstacle}}}\n"
    write(tmp_path / "lab.yaml", room)
    path = write(tmp_path / "m.yaml", ("lab: lab.yaml\n" if in_lab else room) + MISSION)
    with pytest.raises(InputError, match=f"{'lab' if in_lab else 'm'}.yaml:3.*{words}"):
        load_mission(path)


def test_a_box_is_changed_and_added_by_overrides(tmp_path):
    path = write(tmp_path / "m.yaml", f"obstacles: [{{{BOX}}}]\n{MISSION}")
    changes = ["obstacles.0.box.max.2=0.5", f"obstacles.1={{{BOX}}}", "obstacles.*.yaw_deg=15"]
    found = [(each.box.max[2], each.yaw_deg) for each in load_mission(path, changes).obstacles]
    assert found == [(0.5, 15), (1, 15)]


@pytest.mark.parametrize(("yaw_deg", "warned"), [(0, False), (90, True)])
def test_a_path_through_a_thin_turned_wall_is_warned_of(tmp_path, yaw_deg, warned):
    path = waypoint_file(tmp_path / "p.csv", [(0, 1, 0, 1), (3, -1, 0, 1)])
    wall = {"box": {"min": (-1, 0.6, 0), "max": (1, 0.602, 2)}, "yaw_deg": yaw_deg}
    steps = ["takeoff", {"follow": {"cf1": str(path)}}]
    findings = check_plan(mission_with(steps, [(1, 0, 0)], obstacles=[wall]))
    assert any("obstacle 1" in each.cause for each in findings) == warned
