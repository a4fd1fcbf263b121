import json

import pytest
from support.mission_files import write
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission


def init(folder):
    result = CliRunner().invoke(app, ["init", str(folder), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def test_init_writes_a_lab_whose_own_files_are_the_ones_that_fly(tmp_path):
    lab = tmp_path / "new" / "lab"
    assert init(lab)["kept"] == []
    assert (lab / "schema" / "mission.schema.json").is_file()
    airframe = lab / "firmware_params" / "cf21plus.yaml"
    airframe.write_text(airframe.read_text().replace("name: cf21plus", "name: ours"))
    assert load_mission(lab / "missions" / "follow.yaml").drones["cf1"].airframe.name == "ours"


def test_init_never_overwrites(tmp_path):
    own = write(tmp_path / "missions" / "lab.yaml", "mine")
    assert init(tmp_path)["kept"] == ["missions/lab.yaml"]
    assert init(tmp_path)["written"] == []
    with pytest.raises(InputError, match="cannot be written"):
        init(own)
    assert own.read_text() == "mine"
