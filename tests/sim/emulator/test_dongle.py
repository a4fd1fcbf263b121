"""The emulated dongle and radio chip, byte by byte, on a pretend clock."""

import errno

import pytest

from cfswarm_sim.emulator.board import Board
from cfswarm_sim.emulator.dongle import EmulatedDongle, Receiver

ADDRESS = bytes.fromhex("E7E7E7E701")
NULL = "09 12 50 E7 E7 E7 E7 01 FF"


class Rig:
    """One drone on channel 80, whose firmware echoes pings."""

    reachable = True

    def __init__(self, version="5.4", inline=0):
        self.now, self.got, self.switched, self.logs, self.dropped = 0.0, [], [], [], 0
        self.board = Board(self)
        self.dongle = EmulatedDongle(version, {Receiver(80, 2, ADDRESS): self.board})
        self.control(0x01, 80)
        self.control(0x02, data=ADDRESS)
        if inline:
            self.control(0x23, inline)

    def handle(self, packet, time):
        self.got.append(packet.hex(" ").upper())
        return [b"\xf0" + packet[1:]] * (packet[0] & 0xF3 == 0xF0)

    def poll(self):
        return self.logs

    def drop_logs(self):
        self.dropped += 1

    def switch(self, on):
        self.switched.append(on)

    def control(self, request, value=0, data=b""):
        self.now = self.dongle.control(request, value, data, self.now)

    def read(self):
        self.now, data = self.dongle.read(0.1, self.now)
        return data and data.hex(" ").upper()

    def send(self, *writes):
        return [
            (self.dongle.write(bytes.fromhex(each), self.now), self.read())[1] for each in writes
        ]


@pytest.mark.parametrize(
    ("version", "modes"), [("PA", []), ("5.0", []), ("5.2", [1]), ("5.3", [1, 2])]
)
def test_every_version_stalls_on_an_inline_mode_that_it_lacks(version, modes):
    for mode in (1, 2):
        if mode in modes:
            assert Rig(version, mode).send(NULL) == [("03 03 F3", "04 03 30 F3")[mode - 1]]
        else:
            with pytest.raises(OSError, match=str(errno.EPIPE)):
                Rig(version, mode)


def test_the_reported_timings():
    rig = Rig(inline=1)
    assert rig.now == pytest.approx(3 * 0.0025)
    rig.send(NULL)
    assert rig.now == pytest.approx(0.0085)
    rig.reachable = False
    assert rig.send(NULL) == ["02 00"] and rig.now == pytest.approx(0.0085 + 0.00325)


@pytest.mark.parametrize(
    ("request_", "value", "ends"), [(1, 80, True), (3, 2, True), (16, 1, True), (6, 1, False)]
)
def test_some_requests_end_inline_mode(request_, value, ends):
    rig = Rig(inline=1)
    rig.control(request_, value)
    rig.send(NULL)
    assert rig.got == [NULL if ends else "FF"]


def test_the_inline_rate_is_misread_and_a_2_0_lacks_high_channels():
    rig = Rig(inline=1)
    assert rig.send(NULL.replace("12", "10"), NULL, NULL.replace("12", "11")) == [
        "02 04",
        "02 00",
        "03 03 F3",
    ]
    assert rig.send(NULL.replace("50", "65")) == ["02 04"]
    assert Rig("5.1", 1).send(NULL.replace("50", "65")) == ["00"]


def test_it_holds_one_unread_reply():
    rig = Rig(inline=1)
    for _ in range(2):
        rig.dongle.write(bytes.fromhex(NULL), rig.now)
    rig.now += 0.01
    assert (rig.read(), rig.read(), len(rig.got)) == ("03 03 F3", None, 2)


def test_a_broadcast_gets_a_reply_only_inline_and_a_long_one_leaves_in_halves():
    assert Rig(inline=1).send("09 02 50 FF E7 E7 E7 E7 30") == ["02 00"]
    rig = Rig()
    rig.control(0x10, 0)
    assert rig.send("30" * 20 + "31" * 20) == [None]
    assert rig.got == [" ".join([half] * 20) for half in ("30", "31")]


def test_an_answer_needs_two_polls():
    assert Rig().send("FC 07", "FF", "FF") == ["03 F3", "03 F7", "03 F0 07"]


def test_safelink_echoes_every_second_request_and_discards_a_repeated_up_bit():
    rig = Rig()
    assert [reply == "03 FF 05 01" for reply in rig.send(*["FF 05 01"] * 3)] == [True, False, True]
    assert rig.send("30 01", "30 02", "3C 03") == ["03 F3", "03 F3", "03 F7"]
    assert rig.got == ["30 01", "3C 03"]


def test_logs_queue_up_to_200_and_are_dropped_after_a_second_of_silence():
    rig = Rig()
    rig.logs = [b"\x52\x01"] * 300
    rig.board.update(rig.now)
    assert rig.send(*["FF"] * 250).count("03 52 01") == 200
    rig.board.update(rig.now + 0.9)
    assert rig.dropped == 0
    rig.board.update(rig.now + 1.1)
    assert rig.dropped == 1


@pytest.mark.parametrize(("packets", "overflows"), [(5, 0), (6, 1)])
def test_packets_during_the_start_overflow_the_input_queue(packets, overflows):
    rig = Rig()
    assert all(rig.send("FF FE 02", *["FF"] * 9, "FF FE 03", *["FF"] * packets))  # the nRF acks
    assert (rig.board.overflows, rig.got) == (overflows, [])
    assert rig.switched == [False, True, *[True] * overflows]
    rig.now += 3
    rig.send("FF")
    assert rig.got == ["FF"]


def test_all_off_is_for_good():
    rig = Rig()
    assert rig.send("FF FE 01", "FF FE 03") == ["03 F7", "00"] and rig.switched == [False]
