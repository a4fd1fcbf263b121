"""The emulator's dongle within the test's own process, with scripted drones behind it."""

import array
import errno
import os
import time

import usb.core

from cfswarm.mission.schema.uri import DATA_RATES, parse_radio_uri
from cfswarm_sim.emulator import dongle as emulated
from cfswarm_sim.emulator.board import Board


class Dongle:
    """What pyusb would find. `peers` maps a radio uri to a `Peer`; a deaf one is out of range."""

    def __init__(self, peers, version="5.4", loss=0.0, serial="0123456789"):
        self.boards = {uri: Board(peer) for uri, peer in peers.items()}
        air = {}
        for uri, board in self.boards.items():
            _, channel, data_rate, address, _ = parse_radio_uri(uri)
            air[channel, DATA_RATES.index(data_rate), bytes.fromhex(address)] = board
        self.model = emulated.EmulatedDongle(version, air, loss)
        self.bcdDevice, self.serial_number = self.model.version, serial
        self.plugged = True
        self.failures = []  # of the next transfers: "control", "write" or "read"
        self.requests, self.writes, self.resets = [], [], 0
        self._ctx = self  # pyusb's resource manager

    def set_configuration(self, number=None):
        self._check("configure")

    def reset(self):
        self.resets += 1

    def dispose(self, device):
        """There is nothing to release."""

    def ctrl_transfer(self, kind, request, wValue, wIndex, timeout, data_or_wLength):
        self._check("control")
        assert (kind, wIndex) == (0x40, 0)
        self.requests.append((request, wValue, bytes(data_or_wLength)))
        try:
            _wait(self.model.control(*self.requests[-1], time.monotonic()))
        except OSError as error:
            raise _usb_error(error.errno) from None

    def write(self, endpoint, data, timeout):
        self._check("write")
        assert endpoint == 1
        now = time.monotonic()
        self.writes.append(bytes(data))
        for board in self.boards.values():
            board.update(now)
        self.model.write(bytes(data), now)

    def read(self, endpoint, size, timeout):
        self._check("read")
        assert (endpoint, size) == (0x81, 64)
        done, data = self.model.read(timeout / 1000, time.monotonic())
        _wait(done)
        if data is None:
            raise _usb_error(errno.ETIMEDOUT)
        return array.array("B", data)

    def _check(self, transfer):
        if not self.plugged:
            self.model.power_up()
            raise _usb_error(errno.ENODEV)
        if self.failures[:1] == [transfer]:
            del self.failures[0]
            raise _usb_error(errno.EIO)


def _usb_error(number):
    return usb.core.USBError(os.strerror(number), errno=number)


def _wait(until):
    time.sleep(max(until - time.monotonic(), 0))


def plug_in(dongles, patch=setattr):
    """Make these the only dongles that cflib finds. Tests pass `monkeypatch.setattr`."""
    from cflib.crtp.radiodriver import RadioManager
    from cflib.drivers import crazyradio

    from cfswarm.backends.firmware import claims

    patch(claims, "_REAL_DONGLES", f"test-{os.getpid()}")  # no other process can reach them
    patch(crazyradio, "_find_devices", lambda serial=None: [d for d in dongles if d.plugged])
    patch(RadioManager, "_radios", [])
