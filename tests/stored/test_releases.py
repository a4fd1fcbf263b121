"""Files that the releases wrote still mean what they did. Mend a failure in the reader, never here.

Each folder has the work of the release that it is named after:

- `missions/` and `firmware_params/`: some of what `init` wrote
- `imported.yaml`: from `import`
- `flight.mcap`: one drone rises to 0.5 m, holds for a second and lands, in `fly --sim`
- `identified.yaml`: from `identify` on that log
- `resolved.json`: the missions that the release made of these files
- `script.mcap`: a `Swarm` takes off to 0.4 m, and follows a path for 0.3 m along x
- `landings.json`: where `missions/follow.yaml` left its drones
"""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from flightlog.test_format import assert_holds

import cfswarm
from cfswarm.analysis.report.page import render_report
from cfswarm.flightlog.export import export_csv
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.landings import recall_landings
from cfswarm.mission.planning.feasibility import check_plan

HERE = Path(__file__).parent
FILES = {"missions/follow.yaml": [], "imported.yaml": ["drones.cf1.airframe=./identified.yaml"]}
LOGS = {  # the highest point, and x at the end
    "0.1.0/flight.mcap": (0.5, 0.0),
    "0.2.0/flight.mcap": (0.5, 0.0),
    "0.2.0/script.mcap": (0.4, 0.3),
}


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
@pytest.mark.parametrize("name", FILES)
def test_missions_labs_and_airframes_resolve_as_they_did(release, name, monkeypatch):
    monkeypatch.chdir(HERE / release)
    mission = cfswarm.load_mission(name, FILES[name])
    then = json.loads(Path("resolved.json").read_text())[name]
    del then["sim"]  # the files say nothing of it, and the simulator's defaults may improve
    assert_holds(mission.model_dump(mode="json"), then)
    assert check_plan(mission) == []


@pytest.mark.parametrize("name", LOGS)
def test_a_log_opens_exports_and_reports(name):
    log, (height, x) = cfswarm.read_log(HERE / name), LOGS[name]
    assert (log.names, log.cut, log.summary["outcome"]) == (("cf1",), False, "completed")
    assert log.position[:, 0, 2].max() == pytest.approx(height, abs=0.06)
    assert log.position[-1, 0] == pytest.approx([x, 0, 0], abs=0.08)
    export_csv(LogReader(HERE / name), text := io.StringIO())
    rows = csv.DictReader(io.StringIO(text.getvalue()))
    np.testing.assert_allclose([float(row["z_m"]) for row in rows], log.position[:, 0, 2])
    assert "<strong>Completed</strong>" in render_report([LogReader(HERE / name)])


@pytest.mark.parametrize("name", LOGS)
def test_a_log_replays_to_its_end(name):
    """Its setpoints are another controller's, so they may differ."""
    result = compare(LogReader(HERE / name))
    assert (result.stopped, result.ticks) == (None, len(cfswarm.read_log(HERE / name).time))


def test_the_scripted_log_holds_a_follow_step():
    ticks = LogReader(HERE / "0.2.0" / "script.mcap").ticks()
    assert "follow" in {tick.outputs.phase for tick in ticks}


def test_remembered_landings_are_recalled(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    (tmp_path / "cfswarm").mkdir()
    shutil.copy(HERE / "0.2.0" / "landings.json", tmp_path / "cfswarm")
    landings = recall_landings(cfswarm.load_mission(HERE / "0.2.0" / "missions" / "follow.yaml"))
    assert landings.place.tolist() == [[0.51, 0.02], [-1.49, -0.52]]
    assert landings.spot.tolist() == [[0.5, 0.0], [-1.5, -0.5]]
