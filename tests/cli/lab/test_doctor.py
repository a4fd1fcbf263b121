import json
import platform
from importlib import metadata

import numpy as np
import pytest
import usb.core
from support.dongle import Dongle, plug_in
from typer.testing import CliRunner

from cfswarm.backends.firmware.findings import dongle_mend
from cfswarm.cli.main import app
from cfswarm.flight.doctor.dongles import check_dongles
from cfswarm.flight.doctor.software import check_software
from cfswarm.flight.doctor.timing import judge_ticks


def test_each_dongle_is_judged_and_none_is_touched(monkeypatch):
    dongles = [Dongle({}), Dongle({}, version="PA"), Dongle({})]
    del dongles[2].serial_number  # as without the udev rule
    plug_in(dongles, monkeypatch.setattr)
    result = CliRunner().invoke(app, ["doctor", "--json", "--seconds", "1"])
    checks = {check["name"]: check for check in json.loads(result.stdout)["checks"]}
    assert result.exit_code == 3 and "at 100 Hz" in checks["timing"]["found"]
    assert [checks[f"dongle {i}"]["status"] for i in range(3)] == ["ok", "note", "problem"]
    assert "firmware 5.4" in checks["dongle 0"]["found"] and "udev" in checks["dongle 2"]["mend"]
    assert all(bool(check["mend"]) == (check["status"] != "ok") for check in checks.values())
    assert not any(dongle.requests or dongle.resets for dongle in dongles)


@pytest.mark.parametrize(("vendor", "status"), [(0x35F0, "problem"), (0x046D, "note")])
def test_a_dongle_with_no_radio_firmware_is_not_taken_for_a_missing_one(
    vendor, status, monkeypatch
):
    plug_in([], monkeypatch.setattr)
    monkeypatch.setattr(usb.core, "find", lambda idVendor, **_: [object()] * (idVendor == vendor))
    (result,) = check_dongles()
    assert result.status == status
    for mend in (result.mend, dongle_mend("it is not plugged in")):
        assert ("hold its button" in mend) == (status == "problem")


@pytest.mark.parametrize("system", ["Linux", "Darwin"])
def test_udev_is_advised_only_on_linux(system, monkeypatch):
    plug_in([forbidden := Dongle({})], monkeypatch.setattr)
    del forbidden.serial_number
    monkeypatch.setattr(platform, "system", lambda: system)
    for mend in ([*check_dongles()][-1].mend, dongle_mend("Access denied")):
        assert ("udev" in mend) == (system == "Linux")


def test_an_old_library_is_a_problem_and_a_missing_extra_a_note(monkeypatch):
    installed = metadata.version

    def version(name):
        if name == "viser":
            raise metadata.PackageNotFoundError(name)
        return "0.1.20" if name == "cflib" else installed(name)

    monkeypatch.setattr(metadata, "version", version)
    results = {result.name: result for result in check_software()}
    assert results["libraries"].status == "problem" and "0.1.20" in results["libraries"].found
    assert results["view"].status == "note" and "[view]" in results["view"].mend


@pytest.mark.parametrize(
    ("missed", "status"),
    [
        ([], "ok"),
        (range(50, 54), "note"),
        (range(50, 62), "problem"),
        (range(1, 300, 5), "problem"),
    ],
)
def test_stalls_and_missed_ticks(missed, status):
    assert judge_ticks(np.delete(0.01 * np.arange(301), list(missed))).status == status
