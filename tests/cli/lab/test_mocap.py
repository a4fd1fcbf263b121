import json

import pytest
from support.cameras import BODY, DOT, FOUR, ONBOARD, lab_of, served
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.mission.files.load import load_mission

pytestmark = pytest.mark.realtime


def test_mocap_shows_the_cloud_and_what_it_matched_and_writes_those_starts(tmp_path):
    lab = lab_of(BODY, DOT, FOUR, ONBOARD, FOUR, faults=[{"kind": "body_missing", "drone": "cf5"}])
    with served(lab) as mocap:
        lab["mocap"] = mocap.model_dump()
        lab["drones"]["cf3"]["start"] = [2.2, 0.7, 0]
        (path := tmp_path / "lab.yaml").write_text(json.dumps(lab))
        done = CliRunner().invoke(app, ["mocap", str(path), "--write", "--json"])
    seen = json.loads(done.stdout)
    assert (done.exit_code, seen["written"]) == (0, ["cf1", "cf2", "cf3"])
    assert [marker["drone"] for marker in seen["markers"]] == [None] * 4 + ["cf2"] + ["cf3"] * 4
    assert "9 markers, of which 4 matched no drone" in done.stderr
    assert "cf5: no markers like its own" in done.stderr
    assert load_mission(path).drones["cf3"].start == pytest.approx((2, 0.5, 0.05), abs=0.02)
