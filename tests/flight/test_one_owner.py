"""One flight against the emulator, during which other commands reach for its drones."""

import json
import subprocess

import libusb_package
import pytest
from support.emulator import emulator
from support.operating import private_home
from support.real_backend import customise_workers, lab_data
from typer.testing import CliRunner

import cfswarm
from cfswarm.cli.main import app

pytestmark = pytest.mark.realtime

URIS = ["radio://0/80/2M/E7E7E7E701", "radio://1/90/2M/E7E7E7E702"]
# For the link process, which then sees no claim of the flight's.
ANOTHER_COMPUTER = """
import pathlib
from cfswarm.backends.firmware import claims
claims._DIRECTORY = pathlib.Path(__file__).with_name("claims")
"""
HELD = "another cfswarm command on this computer is using"


def run(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return result.exit_code, result.stdout


def refusal(*words):
    status, output = run(*words)
    assert status == 3, output
    return output


def try_to_take_cf1(lab, monkeypatch):
    given = "lab.yaml", *lab.set_arguments
    spelt_otherwise = "--set=drones.cf1.uri=radio://*/80/2m/e7e7e7e701?rate_limit=500"
    by_dongle_1 = "--set=drones.cf1.uri=radio://1/80/2M/E7E7E7E701"
    cf2_by = "--set=drones.cf2.uri=radio://{}/90/2M/E7E7E7E702".format

    finding = json.loads(refusal("fly", *given, "--yes", spelt_otherwise))["findings"][0]
    assert (finding["drone"], finding["cause"]) == ("cf1", f"{HELD} it")
    assert "cfswarm land" in finding["mend"]
    summary = cfswarm.fly(cfswarm.load_mission("lab.yaml", lab.overrides), backend="crazyflie")
    assert summary.outcome == "refused" and HELD in summary.findings[0]["cause"]
    for words in (["status"], ["reboot", "--force"], ["off", "--force"]):
        assert f"{HELD} it" in refusal("fleet", *words, *given, "cf1", by_dongle_1)
    assert f"{HELD} dongle 0" in refusal("fleet", "scan", *given)
    assert f"{HELD} dongle 0" in refusal("fleet", "status", *given, "cf2", cf2_by(0))

    status, output = run("check", *given, "--drones=cf2", cf2_by("*"))
    assert status == 0, output

    customise_workers(monkeypatch, lab.lab_file.parent, sitecustomize=ANOTHER_COMPUTER)
    finding = json.loads(refusal("check", *given, "--drones=cf1", by_dongle_1))["findings"][0]
    assert finding["drone"] == "cf1" and "it is flying" in finding["cause"]


def test_a_flight_completes_whatever_else_is_tried_on_its_drone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The fleet commands leave this process with the emulator's dongles.
    monkeypatch.setattr(libusb_package, "get_libusb1_backend", libusb_package.get_libusb1_backend)
    mission = lab_data(URIS, {"type": "optitrack"}) | {"control": {"rate": 50}}
    mission["steps"] = [{"takeoff": 0.5}, {"hold": 3}, "land"]
    (tmp_path / "lab.yaml").write_text(json.dumps(mission))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with private_home(monkeypatch), emulator("lab.yaml", radio=True) as lab:
        with subprocess.Popen([*lab.fly, "--drones=cf1", "--yes", "--json"], **pipes) as flight:
            try:
                assert any(line.strip().endswith("hold") for line in flight.stderr)
                assert run("hold")[0] == 0
                with monkeypatch.context() as elsewhere:
                    for name in ("HOME", "CFSWARM_RUNTIME_DIR", "TMPDIR"):
                        elsewhere.setenv(name, str(lab.lab_file.parent))
                    try_to_take_cf1(lab, elsewhere)
                assert run("resume")[0] == 0
                summary = json.loads(flight.communicate(timeout=120)[0])
            finally:
                flight.kill()
        assert summary["outcome"] == "completed", "\n".join(map(str, summary["events"]))
        assert HELD not in run("fleet", "status", "lab.yaml", *lab.set_arguments, "cf1")[1]
    assert lab.truth["locked"] == [] and lab.truth["impact_speed_m_s"] < 0.7
