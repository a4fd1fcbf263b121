import json
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.logs import cut_copy, run_command, write_log

from cfswarm.core.events import FlightCommand
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.user.code import UserCode
from cfswarm.flightlog import replay
from cfswarm.flightlog.header import software_versions
from cfswarm.flightlog.jsonform import RefitId
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.load import load_mission

MISSION = Path(__file__).parents[2] / "flightlog/hop.yaml"


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Flown in another process, so that nothing left in this one can help the replay."""
    folder = tmp_path_factory.mktemp("flown")
    fly = ["fly", MISSION, "--sim", "--set", "control.rate=100", "--log", "a.mcap"]
    subprocess.run([sys.executable, "-m", "cfswarm", *fly], cwd=folder, check=True, timeout=600)
    return folder / "a.mcap"


@pytest.fixture
def cfswarm(monkeypatch, capsys):
    return partial(run_command, monkeypatch, capsys, "replay")


@pytest.fixture
def copy(flown, tmp_path):
    log = LogReader(flown)
    ticks = list(log.ticks())

    def save(**changes):
        return write_log(tmp_path / "copy.mcap", ticks, replace(log.header, **changes))

    return SimpleNamespace(ticks=ticks, save=save)


def test_a_fresh_flight_replays_to_the_last_bit(flown, cfswarm, copy):
    assert any(tick.inputs.refits for tick in copy.ticks)
    status, out, err = cfswarm(flown, "--verify", "--json")
    result = json.loads(out)
    assert (status, result["matches"], result["ticks"]) == (0, True, len(copy.ticks))
    assert set(result["max_difference"].values()) == {0}
    assert "Verified" in err
    assert not result["other_version"] and "another version" not in err


@pytest.mark.parametrize(("change", "status"), [(5e-7, 0), (2e-6, 4), (float("nan"), 4)])
def test_a_tampered_setpoint_is_named(cfswarm, copy, change, status):
    copy.ticks[120].outputs.setpoints.pitch[1] += change
    ended, out, err = cfswarm(copy.save(), "--verify", "--json")
    assert (ended, json.loads(out)["differing_ticks"]) == (status, status // 4)
    assert ("tick 120 (1.20 s), drone right, pitch" in err) == (status == 4)


@pytest.mark.parametrize("part", ["cfswarm", "step_digest", "numpy"])
@pytest.mark.parametrize(("change", "status"), [(0, 0), (0.1, 4)])
def test_a_log_of_another_version_says_so(cfswarm, copy, part, change, status):
    del copy.ticks[20:]
    copy.ticks[10].outputs.setpoints.pitch[1] += change
    current, other = software_versions(), part != "numpy"
    ended, out, err = cfswarm(copy.save(software=current | {part: "0.0"}), "--verify", "--json")
    result = json.loads(out)
    assert (ended, result["other_version"]) == (status, other)
    assert result["software_changes"] == {part: {"recorded": "0.0", "current": current[part]}}
    assert ("another version of cfswarm" in err) == other
    assert ("other setpoints are expected" in err) == (other and status == 4)
    assert (f"written with {part} 0.0" in err) == (other or status == 4)


def test_a_log_of_the_first_release_is_of_another_version(cfswarm):
    result = json.loads(cfswarm(MISSION.with_name("format1.mcap"), "--verify", "--json")[1])
    assert (result["other_version"], result["recorded_by"]) == (True, "0.1.0")


def test_a_tampered_pose_is_caught_where_it_enters(cfswarm, copy):
    tick = next(tick for tick in copy.ticks[150:] if tick.inputs.observation.frames)
    tick.inputs.observation.frames[-1].position[0, 0] += 0.005
    status, out, _ = cfswarm(copy.save(), "--verify", "--json")
    first = json.loads(out)["first_difference"]
    assert (status, first["tick"], first["drone"]) == (4, tick.index, "left")


def test_the_tick_of_a_refit_matters(cfswarm, copy):
    for tick in copy.ticks:
        tick.inputs.refits = ()
    assert cfswarm(copy.save(), "--verify")[0] == 4


def test_a_cut_log_verifies_as_far_as_it_goes(flown, cfswarm):
    status, out, err = cfswarm(cut_copy(flown), "--verify")
    assert status == 0 and "Verified" in out and "cut off" in err


def test_a_log_with_a_gap_cannot_be_verified(cfswarm, copy):
    del copy.ticks[50:53]
    status, out, err = cfswarm(copy.save(), "--verify")
    assert status == 4
    assert "tick 50 is missing" in out
    assert "3 ticks are missing" in err and "cut off" not in err


def test_an_input_that_breaks_the_step_fails_the_verification(cfswarm, copy):
    copy.ticks[50].inputs.commands = (FlightCommand("step", step="nonsense"),)
    status, out, _ = cfswarm(copy.save(), "--verify")
    assert status == 4 and "on tick 50 the step failed" in out


def test_a_log_with_no_ticks_verifies_nothing(cfswarm, copy):
    copy.ticks.clear()
    status, _, err = cfswarm(copy.save(), "--verify")
    assert status == 2 and "nothing to replay" in err


def test_another_setting_shows_its_difference_and_says_open_loop(flown, cfswarm):
    status, out, err = cfswarm(flown, "--set", "control.delay=0.04", "--json")
    result = json.loads(out)
    assert (status, result["matches"]) == (0, False)
    assert result["drones"]["left"]["thrust"]["max"] > 1e-3
    assert "open loop" in err
    assert cfswarm(flown, "--set", "control.delay=0.04", "--verify")[0] == 4


def test_a_setting_that_the_step_never_reads_changes_nothing(flown, cfswarm):
    status, out, _ = cfswarm(flown, "--set", "name=other")
    assert status == 0 and "No difference" in out


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("control.max_sped=2", "max_speed"),
        ("drones.third={airframe: cf21, start: [1, 1, 0]}", "cannot add or remove"),
    ],
)
def test_a_bad_setting_is_refused(flown, cfswarm, override, cause):
    status, _, err = cfswarm(flown, "--set", override)
    assert status == 2 and cause in err


def test_refits_that_the_flight_never_asked_for_take_as_long_as_its_own():
    recorded, other = RefitId(0, 1), RefitId(1, 1)
    schedule, adopted = replay.Adoptions(lambda request: request), {}
    for index in range(12):
        adopted |= dict.fromkeys(schedule.due(index, [recorded] * (index == 4)), index)
        asked = {1: [recorded], 6: [other]}.get(index, [])
        schedule.note(index, [recorded] * (index == 1), asked)
    assert adopted == {recorded: 4, other: 9}


@pytest.mark.parametrize(("fails_at", "outcome"), [(99, "completed"), (0.3, "aborted")])
def test_a_flight_with_its_own_controller_verifies(tmp_path, cfswarm, fails_at, outcome):
    def sideways(state):
        if state.time > fails_at:
            raise ZeroDivisionError
        return state.default + np.array([0.05, 0, 0])

    mission = load_mission(MISSION, ["steps=[{takeoff: {height: 0.4}}, {hold: 1}, land]"])
    options = Options(log=tmp_path / "a.mcap", code=UserCode(sideways), operated=False)
    assert run_flight(mission, options).outcome == outcome
    status, out, _ = cfswarm(tmp_path / "a.mcap", "--verify")
    assert status == 0 and "its own controller" in out
