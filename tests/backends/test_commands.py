"""`cfswarm mocap` against the pose feed."""

import json

import pytest
from support.real_backend import lab_data
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.mission.files.load import load_mission

pytestmark = pytest.mark.realtime

URIS = [f"radio://0/80/2M/E7E7E7E70{i}" for i in (1, 2)]


@pytest.fixture
def lab_file(tmp_path):
    def write(uris=URIS, mocap=None):
        path = tmp_path / "lab.yaml"
        path.write_text(json.dumps(lab_data(uris, mocap)))
        return path

    return write


def cfswarm(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return result.exit_code, json.loads(result.stdout), result.stderr


def test_mocap_lists_bodies_and_writes_the_starts_of_those_it_sees(feed, lab_file):
    feed.bodies |= {"[red]\x1b[2J": {"position": [0, 0, 1], "quaternion": [0, 0, 1, 1]}}
    lab = lab_file(mocap=feed.section)
    status, result, text = cfswarm("mocap", lab, "--write")
    assert status == 0
    assert 20 < result["rate_hz"] < 200
    assert result["bodies"]["[red]\x1b[2J"]["roll_pitch_yaw_deg"] == [0, 0, 90]
    assert "[red]\\x1b[2J" in text and "the body cf2 is not tracked" in text
    assert [d.start for d in load_mission(lab).drones.values()] == [(1, 2, 0.03), (0.6, 0, 0)]


def test_mocap_does_not_write_millimetres(feed, lab_file):
    feed.bodies = {"cf1": {"position": [1000, 2000, 30]}}
    lab = lab_file(mocap=feed.section)
    before = lab.read_bytes()
    status, _, text = cfswarm("mocap", lab, "--write")
    assert status == 3 and "mocap.scale" in text
    assert lab.read_bytes() == before
