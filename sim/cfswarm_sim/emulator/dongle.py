"""A Crazyradio at the level of USB transfers, with the reported timings and the known quirks.

Times are passed in. Each transfer returns when it is complete, or raises OSError as libusb would.
"""

import errno
import random
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from cfswarm_sim.emulator.board import Board

VERSIONS = {"PA": 0x0053, "1.2": 0x0302, **{f"5.{minor}": 0x0500 + minor for minor in range(5)}}

_CHANNEL, _ADDRESS, _DATA_RATE, _POWER, _RETRY_DELAY, _RETRIES = range(1, 7)
_ACKS, _CARRIER, _INLINE = 0x10, 0x20, 0x23
_250K, _1M, _2M = range(3)
_BROADCAST = bytes.fromhex("FFE7E7E7E7")
_CONTROL_TIME, _PACKET_TIME, _FAILED_TRY_TIME = 0.0025, 0.001, 0.00075  # s
_EXTRA_AIR_TIME = {_250K: 0.0014, _1M: 0.0002, _2M: 0.0}  # s
_RECOVERY_TIME = 0.2  # s after which the firmware resets a stuck radio, and calls the packet lost
_QUEUED_WRITES = 10
_STRENGTH = 48  # -48 dBm
_ACKED, _STRONG, _UNSUPPORTED = 1, 2, 4


class Receiver(NamedTuple):
    channel: int
    data_rate: int  # the dongle's code for it
    address: bytes


class _Reply(NamedTuple):
    ready: float
    data: bytes


class EmulatedDongle:
    """`loss` is the share of transmissions that fail: half the packet, half its acknowledgement."""

    def __init__(self, version: str, air: Mapping[Receiver, Board], loss: float = 0, seed: int = 0):
        self.version = VERSIONS[version]
        self.loss = loss
        self.sticks = False  # whether its radio gets stuck on the next packet
        self._air, self._random = air, random.Random(seed)
        self._is_pa = version == "PA"
        self._best_inline = 0 if self.version < 0x0501 else 1 if self.version < 0x0503 else 2
        self.power_up()

    def power_up(self) -> None:
        self._tuned = Receiver(2, _2M, bytes.fromhex("E7E7E7E7E7"))
        self._retries, self._wants_acks, self._inline = 3, True, 0
        self._busy_until = 0.0
        self._replies: deque[_Reply] = deque()

    def control(self, request: int, value: int, data: bytes, now: float) -> float:
        if request == _INLINE and self._best_inline and value <= self._best_inline:
            self._inline = value
        elif request == _CHANNEL:
            self._tuned = self._tuned._replace(channel=value)
        elif request == _ADDRESS and len(data) == 5:
            self._tuned = self._tuned._replace(address=data)
        elif request == _DATA_RATE and value <= _2M:
            self._tuned = self._tuned._replace(data_rate=value)
        elif request == _RETRIES:
            self._retries = value & 15
        elif request == _ACKS:
            self._wants_acks = bool(value)
        elif request not in (_POWER, _RETRY_DELAY, _CARRIER):
            raise OSError(errno.EPIPE, "stalled")
        if request in (_CHANNEL, _ADDRESS, _DATA_RATE, _ACKS):
            self._inline = 0
        self._busy_until = max(self._busy_until, now) + _CONTROL_TIME
        return self._busy_until

    def write(self, data: bytes, now: float) -> float:
        accepted = max(now, self._busy_until - _QUEUED_WRITES * _PACKET_TIME)
        self._busy_until = max(self._busy_until, now)
        reply = self._write_inline(data) if self._inline else self._write_plain(data)
        if reply is not None:
            self._replies.append(_Reply(self._busy_until, reply))
        return accepted

    def read(self, timeout: float, now: float) -> tuple[float, bytes | None]:
        """None if it times out."""
        if not self._replies or self._replies[0].ready > now + timeout:
            return now + timeout, None
        reply = self._replies.popleft()
        while self._replies and self._replies[0].ready <= now:  # it holds only one unread reply
            self._replies.popleft()
        return max(now, reply.ready), reply.data

    def _write_plain(self, data: bytes) -> bytes | None:
        if not self._wants_acks:
            halves = len(data) > 32 and not self._is_pa
            for packet in (data[: len(data) // 2], data[len(data) // 2 :]) if halves else [data]:
                self._transmit(packet[:32])
            return None
        status, payload = self._transmit(data[:32])
        return bytes([status]) + payload if status & _ACKED else b"\0"

    def _write_inline(self, data: bytes) -> bytes:
        data = data.ljust(8, b"\0")
        # The firmware misreads the rate: 2 keeps the present one, 1 selects 2M, and 0 1M.
        field = data[1] & 3
        rate = {0: _1M, 1: _2M}.get(field, self._tuned.data_rate)
        self._tuned, self._wants_acks = Receiver(data[2], rate, data[3:8]), bool(data[1] & 0x10)
        status, payload = (_UNSUPPORTED, b"") if field == 0 else self._transmit(data[8 : data[0]])
        if status == _UNSUPPORTED and self.version == 0x0501:
            return b"\0"
        body = bytes([status, _STRENGTH * (status & _ACKED)][: self._inline]) + payload
        return bytes([1 + len(body)]) + body

    def _transmit(self, packet: bytes) -> tuple[int, bytes]:
        """The status byte and the acknowledgement's payload."""
        tuned, extra = self._tuned, _EXTRA_AIR_TIME[self._tuned.data_rate]
        if not self._is_pa and (tuned.data_rate == _250K or tuned.channel > 100):
            self._busy_until += _PACKET_TIME - _FAILED_TRY_TIME
            return _UNSUPPORTED, b""
        if self.sticks:
            self.sticks = False
            self._busy_until += _RECOVERY_TIME
            return 0, b""
        if not self._wants_acks:
            self._busy_until += _PACKET_TIME + extra
            self._broadcast(packet)
            return 0, b""
        self._busy_until += _PACKET_TIME - _FAILED_TRY_TIME  # USB's share
        board = self._air.get(tuned)
        for retries in range(self._retries + 1):
            self._busy_until += _FAILED_TRY_TIME + extra
            luck = self._random.random()
            if packet and board and board.in_range and luck >= self.loss / 2:
                payload = board.exchange(packet, self._busy_until)
                if luck >= self.loss:
                    return retries << 4 | _STRONG | _ACKED, payload
        return 0, b""

    def _broadcast(self, packet: bytes) -> None:
        for receiver, board in self._air.items():
            hears = self._tuned in (receiver, receiver._replace(address=_BROADCAST))
            if packet and hears and board.in_range and self._random.random() >= self.loss / 2:
                board.broadcast(packet, self._busy_until)
