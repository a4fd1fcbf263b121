"""The commands, rehearsed against the lab file that `emulate` writes."""

import json
import shlex

import pytest
from support.emulator import emulator
from support.flights import EXCHANGE
from support.real_backend import lab_data
from typer.testing import CliRunner

from cfswarm.cli.main import app


@pytest.mark.realtime
def test_check_and_fleet_status_agree_and_fly_shows_each_drone_before_it_asks():
    faults = "[{kind: locked, drone: cf2}, {kind: low_battery, drone: cf3, voltage: 3.5}]"
    with emulator(EXCHANGE, f"sim.faults={faults}") as lab:
        status = CliRunner().invoke(app, ["fleet", "status", str(lab.lab_file), "--json"])
        check = CliRunner().invoke(app, ["check", str(lab.lab_file), "--json"])
        words = ["fly", str(EXCHANGE), "--set", f"lab={lab.lab_file}", "--drones", "cf1,cf4"]
        asked = CliRunner().invoke(app, words, input="\n")  # Only a yes flies.
    drones = json.loads(status.stdout)["drones"]
    refused = {f["drone"] for f in json.loads(check.stdout)["findings"] if not f["warning"]}
    assert {name for name in drones if not drones[name]["can_fly"]} == refused == {"cf2", "cf3"}
    assert status.exit_code == check.exit_code == asked.exit_code == 3
    shown, _ = asked.stdout.split("Arm 2 drones")
    (row,) = (line.split() for line in shown.splitlines() if line.startswith("cf4"))
    assert float(row[1]) > 3.9 and row[3:5] == ["ok", drones["cf4"]["firmware"]]
    assert float(row[5]) == pytest.approx(-1.3, abs=0.1) and "REAL flight" in shown
    assert not any(drone["given_thrust"] for drone in lab.truth["drones"].values())


def test_the_printed_command_never_leaves_a_missions_own_addresses_in_force(tmp_path):
    def settings(mission):
        words = ["emulate", str(mission), "--duration", "0", "--lab", str(tmp_path / "lab.yaml")]
        return shlex.split(CliRunner().invoke(app, words).stdout)[4::2]

    own = lab_data(["radio://99/80/2M/E7E7E7E701"]) | {"steps": ["takeoff"]}
    (tmp_path / "own.yaml").write_text(json.dumps(own))
    assert settings(tmp_path / "own.yaml")[0].startswith("drones.cf1.uri=udp://127.0.0.1:")
    assert settings(EXCHANGE) == [f"lab={tmp_path / 'lab.yaml'}"]
    assert not (tmp_path / "lab.yaml").exists()
