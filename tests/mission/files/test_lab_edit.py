import numpy as np
import pytest
from support.mission_files import write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.lab_edit import write_starts
from cfswarm.mission.files.load import load_mission

LAB = """\
# Höhe
arena: {min: [-2, -2, 0], max: [2, 2, 2]}
drones:
  a: {airframe: cf21, start: [1, 0,   0]}\t# by the door
  b:
    start:
      - 0  # x
      - 1
      - 0
    airframe: cf21
  c:
    airframe: cf21
  d: {airframe: cf21}
"""


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\n")],
)
def test_only_the_starts_change(tmp_path, encoding, line_end):
    file = write(tmp_path / "lab.yaml", LAB.replace("\n", line_end).encode(encoding))
    write_starts(file, dict.fromkeys("abcd", np.array([0.12345, -1e-5, 0.02])))
    expected = (
        LAB.replace("[1, 0,   0]", "[0.123, 0.0,   0.02]")
        .replace("0  # x\n      - 1\n      - 0", "0.123  # x\n      - 0.0\n      - 0.02")
        .replace("  c:\n", "  c:\n    start: [0.123, 0.0, 0.02]\n")
        .replace("d: {", "d: {start: [0.123, 0.0, 0.02], ")
    )
    assert file.read_bytes() == expected.replace("\n", line_end).encode(encoding)
    assert [path.name for path in tmp_path.iterdir()] == ["lab.yaml"]


def test_given_a_mission_each_start_is_written_where_it_is_read_from(tmp_path):
    lab = write(tmp_path / "lab.yaml", LAB)
    mission = write(tmp_path / "m.yaml", "lab: lab.yaml\ndrones: {a: , b: {start: [0, 0, 0]}}")
    write_starts(mission, {"a": (1, 1, 0), "b": (-1, -1, 0)})
    assert [d.start for d in load_mission(mission).drones.values()] == [(1, 1, 0), (-1, -1, 0)]
    assert lab.read_text() == LAB.replace("[1, 0,   0]", "[1.0, 1.0,   0.0]")


@pytest.mark.parametrize(
    ("text", "positions", "cause"),
    [
        (LAB, {"a": (0, 0, 0), "e": (0, 0, 0)}, "there is no 'e'"),
        (LAB, {"a": (0, np.nan, 0)}, "finite"),
        ("drones:\n  a: {start: &s [0, 0, 0]}\n  b: {start: *s}\n", {"a": (1, 0, 0)}, "anchors"),
    ],
)
def test_a_file_that_cannot_be_edited_is_left_alone(tmp_path, text, positions, cause):
    file = write(tmp_path / "lab.yaml", text)
    with pytest.raises(InputError, match=cause):
        write_starts(file, positions)
    assert file.read_bytes() == text.encode()
