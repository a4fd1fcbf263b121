"""A Crazyradio simulated at the USB level, so that all of cflib's radio code runs unchanged.

Its timings are the reported ones: 500 packets a second to one address, and 300 a second when
each packet needs a change of address, 2.5 ms of which is the change.
"""

import array
import time
from collections import deque

from cfswarm.backends.radio.uri import parse_radio_uri

_SET_CHANNEL, _SET_ADDRESS, _SET_DATA_RATE = 1, 2, 3
_SWITCH, _PACKET, _PACKET_AFTER_SWITCH = 0.0025, 1 / 500, 1 / 300 - 0.0025


class _RadioChip:
    """The drone's radio: it acknowledges, and speaks safelink."""

    def __init__(self, peer):
        self.peer = peer
        self.downlink = deque(maxlen=200)
        self.up = self.down = None
        self.last_ack = b""

    def exchange(self, packet):
        if packet == b"\xff\x05\x01":
            self.up = self.down = 1
            return packet
        up, down = packet[0] >> 3 & 1, packet[0] >> 2 & 1
        power_command = packet[:2] == b"\xf3\xfe"
        # The flight controller's answer to this packet is not ready for this acknowledgement.
        if self.down is None or down != self.down:
            self.downlink.extend(self.peer.due_logs())
            reply = self.downlink.popleft() if self.downlink else b"\xf3\x01\x28"
            self.last_ack = bytes([reply[0] & 0xF3 | down << 2]) + reply[1:]
        if self.up is None or up != self.up or power_command:
            self.downlink.extend(self.peer.handle(packet))
        if self.up is not None:
            self.up, self.down = up, down
        return self.last_ack


class Dongle:
    """What pyusb would find. `peers` maps a radio uri to a `Peer`; a deaf one is out of range."""

    bcdDevice = 0x0500
    serial_number = "0123456789"

    def __init__(self, peers, speed=1.0):
        self._chips = {parse_radio_uri(uri)[1:4]: _RadioChip(peer) for uri, peer in peers.items()}
        self._speed = speed
        self._settings = {}
        self._switched = False
        self._ack = b""
        self._ctx = self  # pyusb's resource manager
        self._overslept = 0.0

    def set_configuration(self, number=None):
        """Nothing to configure, reset or release."""

    reset = dispose = set_configuration

    def ctrl_transfer(self, kind, request, wValue, wIndex, timeout, data_or_wLength):
        self._settings[request] = bytes(data_or_wLength).hex().upper() or wValue
        self._switched = True
        self._spend(_SWITCH)

    def write(self, endpoint, data, timeout):
        self._spend(_PACKET_AFTER_SWITCH if self._switched else _PACKET)
        self._switched = False
        data_rate = ("250K", "1M", "2M")[self._settings[_SET_DATA_RATE]]
        place = (self._settings[_SET_CHANNEL], data_rate, self._settings[_SET_ADDRESS])
        chip = self._chips.get(place)
        heard = chip is not None and not chip.peer.deaf
        self._ack = b"\x01" + chip.exchange(bytes(data)) if heard else b"\x00"

    def read(self, endpoint, size, timeout):
        return array.array("B", self._ack)

    def _spend(self, seconds):
        # A sleep always overshoots, so the excess is taken off the next ones.
        end = time.monotonic() + seconds / self._speed - self._overslept
        time.sleep(max(end - time.monotonic(), 0))
        self._overslept = min(time.monotonic() - end, 0.002)


def plug_in(dongles, patch=setattr):
    """Make these the only dongles that cflib finds. Tests pass `monkeypatch.setattr`."""
    from cflib.crtp.radiodriver import RadioManager
    from cflib.drivers import crazyradio

    patch(crazyradio, "_find_devices", lambda serial=None: dongles)
    patch(RadioManager, "_radios", [])
