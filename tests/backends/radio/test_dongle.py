"""The driver's USB transfers, byte by byte, against a device that only plays back replies."""

import errno
from array import array

import pytest
import usb.core
from support import dongle as emulated
from support.crtp_peer import Peer

from cfswarm.backends.radio.dongle import Ack, Dongle
from cfswarm.mission.schema.uri import parse_radio_uri

FIRST = parse_radio_uri("radio://0/80/2M/E7E7E7E701")
SECOND = parse_radio_uri("radio://0/80/2M/E7E7E7E702")


class Device:
    def __init__(self, inline_modes=(), unread=()):
        self.inline_modes, self.replies, self.log = inline_modes, list(unread), []

    def ctrl_transfer(self, kind, request, wValue, wIndex, timeout, data_or_wLength):
        assert (kind, wIndex) == (0x40, 0)
        if request == 0x23 and wValue not in self.inline_modes:
            raise usb.core.USBError("Pipe error", errno=errno.EPIPE)
        self.log.append(f"{request:02X}={bytes(data_or_wLength).hex().upper() or wValue}")

    def write(self, endpoint, data, timeout):
        assert endpoint == 0x01
        self.log.append(data.hex(" ").upper())

    def read(self, endpoint, size, timeout):
        assert endpoint == 0x81
        if not self.replies:
            raise usb.core.USBTimeoutError("Timeout", errno=errno.ETIMEDOUT)
        return array("B", bytes.fromhex(self.replies.pop(0)))


def opened(inline_modes, *replies):
    device = Device(inline_modes)
    dongle = Dongle(device, reset=False)
    device.log.clear()
    device.replies += replies
    return dongle, device.log


@pytest.mark.parametrize(("modes", "last"), [((1, 2), "23=2"), ((1,), "23=1"), ((), "10=1")])
def test_opening_drains_sets_2m_first_and_takes_the_best_inline_mode(modes, last):
    device = Device(modes, unread=["01 F3"])
    Dongle(device, reset=False)
    assert device.replies == []
    assert (device.log[0], device.log[-1]) == ("03=2", last)
    assert {"04=3", "05=160", "06=1"} < set(device.log)


def test_inline_packets_need_no_request():
    dongle, log = opened((1, 2), "04 13 3C F3", "03 10 00")
    assert dongle.exchange(FIRST, b"\xff") == Ack(b"\xf3", tries=2, strength=60)
    assert dongle.exchange(SECOND._replace(channel=90), b"\xff") is None
    assert log == ["09 12 50 E7 E7 E7 E7 01 FF", "09 12 5A E7 E7 E7 E7 02 FF"]


def test_the_first_inline_mode_has_no_strength_and_may_answer_a_bare_zero():
    dongle, log = opened((1,), "04 01 F0 07", "00", "01 F3")
    assert dongle.exchange(FIRST, b"\xff") == Ack(b"\xf0\x07", tries=1)
    assert dongle.exchange(FIRST, b"\xff") is None
    with pytest.raises(OSError, match="malformed"):
        dongle.exchange(FIRST, b"\xff")
    assert log[2] == "23=1"  # a bare zero is also what plain mode answers


def test_a_stuck_radio_is_waited_for_so_that_its_reply_is_not_the_next_drones():
    device = emulated.Dongle({str(FIRST): Peer(), str(SECOND): Peer()})
    dongle = Dongle(device, reset=False)
    device.model.sticks = True
    assert dongle.exchange(FIRST, b"\xff") is None
    assert dongle.exchange(SECOND, b"\xff") is not None


def test_plain_mode_asks_only_for_what_changes():
    dongle, log = opened((), "03 F7", "00", "11")
    acks = [dongle.exchange(uri, b"\xff") for uri in (FIRST, FIRST, SECOND)]
    assert acks == [Ack(b"\xf7", 1), None, Ack(b"", 2)]
    assert log == ["01=80", "02=E7E7E7E701", "FF", "FF", "02=E7E7E7E702", "FF"]


def test_a_slower_data_rate_goes_in_plain_mode_between_inline_packets():
    dongle, log = opened((1,), "01", "02 01", "01")
    slow = SECOND._replace(data_rate="1M")
    for uri in (slow, FIRST, slow):
        assert dongle.exchange(uri, b"\xff")
    plain = ["03=1", "01=80", "02=E7E7E7E702", "FF"]
    assert log == [*plain, "03=2", "23=1", "09 12 50 E7 E7 E7 E7 01 FF", *plain]
