import csv
import json
from functools import partial

import pytest
from support.logs import HOSTILE_NAMES, cut_copy, make_header, make_tick, run_command, write_log


@pytest.fixture
def cfswarm(monkeypatch, capsys):
    return partial(run_command, monkeypatch, capsys)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_one_row_per_tick_and_drone(tmp_path, cfswarm):
    status, out, _ = cfswarm("export", write_log(tmp_path / "a.mcap", 300), "--json")
    assert (status, json.loads(out)["rows"]) == (0, 600)
    rows = rows_of(tmp_path / "a.csv")
    assert [(r["tick"], r["drone"]) for r in rows] == [
        (str(i), n) for i in range(300) for n in "ab"
    ]
    row, tick = rows[2 * 271 + 1], make_tick(271)
    assert (row["mode"], row["qp_feasible"], row["gp_error_m_s2"]) == ("flying", "1", "")
    expected = {
        "time_s": 2.71,
        "y_m": -0.41832,
        "goal_x_m": -0.9083,
        "pitch_setpoint_rad": round(tick.outputs.setpoints.pitch[1], 8),
        "thrust_setpoint_N": 0.35,
        "mocap_qw": tick.inputs.observation.frames[0].quaternion[1, 3],
        "battery_V": 3.99729,
        "telemetry_age_s": 0.02,
        "step_ms": 0.25,
    }
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-8)


def test_names_stay_text(tmp_path, cfswarm):
    log = write_log(tmp_path / "a.mcap", 1, make_header((*HOSTILE_NAMES, " @x", "-1\n")))
    assert cfswarm("export", log, "-o", tmp_path / "new/b.csv")[0] == 0
    assert [row["drone"] for row in rows_of(tmp_path / "new/b.csv")] == [
        HOSTILE_NAMES[0],
        '\'=1+1,"a"\\x1b[2J[bold]',
        HOSTILE_NAMES[2],
        "' @x",
        "'-1\\n",
    ]


@pytest.mark.parametrize("command", ["export", "report"])
def test_a_cut_log_is_read_and_told(tmp_path, cfswarm, command):
    cut = cut_copy(write_log(tmp_path / "a.mcap", 150))
    status, out, err = cfswarm(command, cut, "-o", tmp_path / "out", "--json")
    assert (status, json.loads(out)["cut"]) == (0, True)
    assert "cut off after" in err


@pytest.mark.parametrize("command", ["export", "report"])
def test_nothing_is_replaced_unasked_and_a_log_never(tmp_path, cfswarm, command):
    log, mine = write_log(tmp_path / "a.mcap", 5), tmp_path / "mine"
    broken = write_log(tmp_path / "broken.mcap", [make_tick(0), make_tick(1, count=3)])
    mine.write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, cause in (
        ((log, "-o", mine), "--force"),
        ((log, "-o", log, "--force"), "is a log"),
        ((log, "-o", tmp_path, "--force"), "not a file"),
        ((log, "-o", mine / "x"), "cannot write"),
        ((broken, "-o", mine, "--force"), "do not fit"),
        ((mine,), "not a flight log"),
    ):
        status, _, err = cfswarm(command, *arguments)
        assert status == 2 and cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert cfswarm(command, log, "-o", mine, "--force")[0] == 0
    assert mine.read_text("utf-8").startswith(("time_s,", "<!doctype"))
