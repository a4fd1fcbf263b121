"""The dongles of `emulate --radio`, through pyusb and unmodified cflib."""

import json
import subprocess
import sys

import pytest
from support.emulator import emulator
from support.flights import EXCHANGE

pytestmark = pytest.mark.realtime

BUSY = """
import sys, subprocess
from cflib.drivers.crazyradio import Crazyradio
from cfswarm.backends.radio.remote_usb import use_emulated_dongles
use_emulated_dongles(int(sys.argv[1]))
radio = Crazyradio()
radio.set_channel(80)
radio.set_address((0xE7, 0xE7, 0xE7, 0xE7, 3))
print(radio.version, radio.send_packet((0xFF,)).ack, flush=True)
subprocess.run(sys.argv[2:])
"""


def test_cflib_and_the_fleet_commands_work_on_the_emulated_dongle():
    locked = "sim.faults=[{kind: locked, drone: cf1}]"
    with emulator(EXCHANGE, locked, radio=True) as lab:
        port = lab.overrides[-1].removeprefix("radio.emulator_port=")

        def fleet(command, *words, first=()):
            fleet = [sys.executable, "-m", "cfswarm", "fleet", command, EXCHANGE, "--json"]
            words = [*first, *fleet, *lab.set_arguments, *words]
            return subprocess.run(words, capture_output=True, text=True, timeout=60)

        held = fleet("status", "cf1", first=[sys.executable, "-c", BUSY, port])
        assert held.stdout.startswith("5.4 True") and "close the other program" in held.stderr
        stock = json.loads(fleet("status", "cf1", "--set", "radio.driver=cflib").stdout)
        assert stock["drones"]["cf1"]["state"] == ["auto_arm", "locked"]
        assert fleet("reboot", "cf1").returncode == fleet("off", "cf2").returncode == 0
    drones = lab.truth["drones"]
    assert lab.truth["locked"] == [] and drones["cf1"]["overflows"] == 0
    assert (drones["cf1"]["powered"], drones["cf2"]["powered"]) == (True, False)
