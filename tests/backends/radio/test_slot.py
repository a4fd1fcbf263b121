"""One drone's outbox, safelink and turns, on a pretend clock against the emulator's radio chip."""

import random
import threading

import pytest

from cfswarm.backends.radio.dongle import Ack
from cfswarm.backends.radio.outbox import Outbox
from cfswarm.backends.radio.slot import Slot
from cfswarm.mission.schema.uri import parse_radio_uri
from cfswarm_sim.emulator.board import Board

STOP = b"\x6d\x03"


def setpoint(number):
    return b"\x3c" + bytes([number])


def ping(number):
    return b"\xfc" + bytes([number])


class Rig:
    """Its firmware records what it gets, and echoes pings."""

    def __init__(self, uri="radio://0/80/2M/E7E7E7E701"):
        self.now, self.got, self.answers, self.aired = 0.0, [], [], []
        self.board = Board(self)
        self.outbox = Outbox(threading.Condition())
        self.slot = Slot(parse_radio_uri(uri), self.outbox, self.answers.append, self.now)

    def handle(self, packet, time):
        packet = bytes([packet[0] | 0x0C]) + packet[1:]
        self.got += [packet] * (packet != b"\xff")
        return [packet] * (packet[0] == 0xFC)

    def switch(self, on):
        """It keeps no state."""

    def put(self, *packets):
        for packet in packets:
            self.outbox.put(packet, self.now)

    def turns(self, count=1, arrives=True, acked=True):
        for _ in range(count):
            self.now += 0.001
            self.aired.append(packet := self.slot.next_packet())
            payload = self.board.exchange(packet, self.now) if arrives else None
            self.slot.answered(Ack(payload, 1) if arrives and acked else None, self.now)


@pytest.fixture
def rig():
    rig = Rig()
    rig.turns()
    assert rig.aired.pop() == b"\xff\x05\x01" and not rig.slot.safelink.negotiating
    return rig


def test_a_stop_goes_first_then_the_newest_setpoint_then_requests_in_order(rig):
    rig.put(ping(1), setpoint(1), ping(2), setpoint(2), STOP)
    rig.turns(6)
    assert rig.got == [STOP, setpoint(2), ping(1), ping(2)]
    assert [packet[0] & 0x0C for packet in rig.aired[:3]] == [0x00, 0x0C, 0x00]


def test_a_setpoint_of_several_packets_is_replaced_whole_and_once_begun_is_finished(rig):
    rig.put(ping(9))
    rig.outbox.put_setpoint([ping(7), ping(8)], rig.now)
    rig.outbox.put_setpoint([ping(1), ping(2), ping(3)], rig.now)
    due = rig.slot.due()
    rig.turns()
    assert rig.slot.due() == due  # so that no other drone comes between
    rig.outbox.put_setpoint([ping(4), ping(5)], rig.now)
    rig.put(STOP)
    rig.turns(6)
    assert rig.got == [ping(1), STOP, ping(2), ping(3), ping(4), ping(5), ping(9)]


def test_a_drone_that_has_skipped_a_setpoint_goes_first_for_a_moment(rig):
    rig.put(setpoint(1), setpoint(2))
    for pause, is_early in ((0.01, True), (0.3, False)):
        rig.turns()
        rig.now += pause
        rig.put(setpoint(3))
        assert (rig.slot.outbox.first.due < rig.now) == is_early


def test_only_the_newest_value_of_a_parameter_is_written(rig):
    red, green, other = b"\x2e\x07\x00\x01", b"\x2e\x07\x00\x02", b"\x2e\x08\x00\x01"
    rig.put(red, other, green, red)
    rig.turns(4)
    assert rig.got == [other, red]


def test_requests_get_a_few_turns_on_a_dongle_with_no_time_to_spare(rig):
    rig.put(*map(ping, range(100)))
    for _ in range(1000):
        rig.put(setpoint(1))
        rig.turns()
    assert 4 <= sum(packet != setpoint(1) for packet in rig.got) <= 5


def test_a_parameter_never_takes_a_setpoints_turn_nor_holds_up_a_request(rig):
    colour = b"\x2e\x07\x00\x01"
    rig.put(colour, ping(1))
    for _ in range(1000):
        rig.put(setpoint(1))
        rig.turns()
    assert [packet for packet in rig.got if packet != setpoint(1)] == [ping(1)]
    rig.turns(2)
    assert rig.got[-1] == colour


@pytest.mark.parametrize("seed", range(5))
def test_under_loss_requests_and_answers_arrive_once_and_in_order(seed):
    rig, luck = Rig(), random.Random(seed)
    rig.put(*map(ping, range(200)))
    for turn in range(1500):
        if turn % 3 == 0:
            rig.put(setpoint(turn // 6))
        lucky = turn % 4 == 0  # so that it never counts as silent
        rig.turns(arrives=lucky or luck.random() > 0.3, acked=lucky or luck.random() > 0.3)
    assert [packet for packet in rig.got if packet[0] == 0xFC] == [*map(ping, range(200))]
    assert [packet[1] for packet in rig.answers] == [*range(200)]
    setpoints = [packet for packet in rig.got if packet[0] == 0x3C]
    assert setpoints == sorted(setpoints) and len(setpoints) > 300
    assert 0.3 < rig.slot.quality < 0.6


@pytest.mark.parametrize("misses", [1, 10])
def test_a_stop_never_takes_the_place_of_a_packet_whose_acknowledgement_was_lost(rig, misses):
    rig.put(setpoint(1))
    rig.turns(misses, acked=False)
    rig.put(STOP)
    rig.turns(2)
    assert rig.got == [setpoint(1), STOP]


def test_a_silent_drone_is_tried_ten_times_a_second_with_the_newest_setpoint(rig):
    rig.put(ping(1))
    for tick in range(300):
        rig.now += 0.01
        rig.put(setpoint(tick % 256))
        if min(rig.slot.due(), rig.slot.wanted()) <= rig.now:
            rig.turns(arrives=False)
            assert rig.aired[-1][1] == tick % 256 or len(rig.aired) < 5
    assert 28 < len(rig.aired) < 40
    rig.turns(2)
    assert set(rig.got) == {setpoint(299 % 256), ping(1)}


def test_safelink_is_agreed_again_after_the_drones_radio_has_restarted(rig):
    rig.turns(3)
    for command in (b"\xff\xfe\xff", b"\xff\xfe\xf0\x01"):
        rig.put(command)
        rig.turns()
        assert rig.aired[-1] == command
    rig.now += 3
    for number in range(20):
        rig.put(ping(number))
        rig.turns(2)
    assert b"\xff\x05\x01" in rig.aired
    assert [packet[1] for packet in rig.answers][-10:] == [*range(9, 19)]


def test_a_drone_without_safelink_is_flown_without():
    rig = Rig()
    rig.board.exchange = lambda packet, now: b""
    rig.put(setpoint(1))
    rig.turns(11)
    assert rig.aired == [b"\xff\x05\x01"] * 10 + [setpoint(1)]


def test_rate_limit_is_obeyed():
    rig = Rig("radio://0/80/2M/E7E7E7E701?rate_limit=50")
    rig.put(setpoint(1))
    rig.turns()
    assert rig.slot.due() == rig.slot.wanted() == pytest.approx(rig.now + 0.02)
