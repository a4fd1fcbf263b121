"""What lies between the air and a drone's firmware: its nRF radio chip, and the STM32's queues.

Times are passed in, on any one clock.
"""

import math
import struct
from collections import deque
from typing import Protocol

_BOOT_TIME = 2.5  # s in which the STM32 reads no packet
_INPUT_QUEUE, _DOWNLINK_QUEUE = 5, 200  # packets
_DROP_LOGS_AFTER = 1.0  # s of radio silence
_NULL, _UP, _DOWN = 0xF3, 0x08, 0x04
_SAFELINK, _POWER = 0x05, 0xFE  # the nRF's own packets
_ALL_OFF, _SYSTEM_OFF, _SYSTEM_ON, _VOLTAGE, _RESET, _RESET_INIT = 1, 2, 3, 4, 0xF0, 0xFF
_RESTING_VOLTS = 4.1


class Firmware(Protocol):
    @property
    def reachable(self) -> bool: ...
    def handle(self, packet: bytes, time: float) -> list[bytes]: ...
    def poll(self) -> list[bytes]: ...
    def drop_logs(self) -> None: ...
    def switch(self, on: bool) -> None: ...


class Board:
    def __init__(self, firmware: Firmware) -> None:
        self.powered = True  # False until `power_up`
        self.overflows = 0  # of the input queue; each makes the firmware assert and restart
        self._firmware = firmware
        self._running_from = -math.inf  # infinity while the STM32 is off
        self._unread = 0  # packets that have come while it starts
        self._heard_at = math.inf
        self._downlink: deque[bytes] = deque()  # in the STM32
        self._last_ack = b""
        self._restart_radio()

    @property
    def in_range(self) -> bool:
        return self.powered and self._firmware.reachable

    def exchange(self, packet: bytes, now: float) -> bytes:
        """One packet over the air, and the payload of its acknowledgement."""
        if is_radio_command(packet) and packet[1] == _POWER:
            ack = self._next_ack()
            self.obey(packet, now)
            return ack
        if is_radio_command(packet) and packet[1] == _SAFELINK and len(packet) == 3:
            echoes, self._safelink = self._last_ack != packet, bool(packet[2])
            self._last_ack = packet if echoes else self._next_ack()
            self._up, self._down = _UP, _DOWN
            return self._last_ack
        if not self._safelink or packet[0] & _DOWN != self._down:
            self._down ^= _DOWN
            self._last_ack = self._next_ack()
        if not self._safelink or packet[0] & _UP != self._up:  # else acknowledged, but discarded
            self._up ^= _UP
            # It releases one packet that was waiting, which rides on a later acknowledgement.
            if self._downlink and now >= self._running_from:
                self._acks.append(self._downlink.popleft())
            self.deliver(packet, now)
        return self._last_ack

    def broadcast(self, packet: bytes, now: float) -> None:
        if is_radio_command(packet):
            self.obey(packet, now)
        elif now >= self._running_from:
            self.deliver(packet, now)

    def deliver(self, packet: bytes, now: float) -> None:
        """To the STM32. Its replies join the downlink."""
        self.keep_alive(now)
        if now >= self._running_from:
            self._queue(self._firmware.handle(packet, now))
        elif self._running_from < math.inf:
            self._unread += 1
            if self._unread > _INPUT_QUEUE:
                self.overflows += 1
                self._switch(True, now)

    def keep_alive(self, now: float) -> None:
        self._heard_at = now

    def obey(self, packet: bytes, now: float) -> None:
        """A power command. Nothing checks for flight."""
        command = packet[2] if len(packet) > 2 and packet[1] == _POWER else None
        if command in (_ALL_OFF, _SYSTEM_OFF):
            self.powered = command != _ALL_OFF
            self._switch(False, now)
        elif command == _SYSTEM_ON and self._running_from == math.inf:
            self._switch(True, now)
        elif command == _VOLTAGE:
            self._acks.append(struct.pack("<3Bf", 0xFF, _POWER, _VOLTAGE, _RESTING_VOLTS))
        elif command == _RESET_INIT:
            self._may_reset = True
        elif command == _RESET and self._may_reset and len(packet) == 4:
            self._restart_radio()
            self._switch(bool(packet[3]), now)  # a 0 stays in the bootloader

    def power_up(self, now: float) -> None:
        """With a new battery, both chips start."""
        self.powered = True
        self._restart_radio()
        self._switch(True, now)

    def update(self, now: float) -> None:
        """Queue the log packets that have come due."""
        if now - self._heard_at > _DROP_LOGS_AFTER:
            self._heard_at = math.inf
            self._firmware.drop_logs()
            self._downlink.clear()
        if now >= self._running_from:
            self._queue(self._firmware.poll())

    def take_downlink(self) -> list[bytes]:
        """For a transport on which a drone may speak unasked."""
        packets = [*self._acks, *self._downlink]
        self._acks.clear()
        self._downlink.clear()
        return packets

    def _queue(self, packets: list[bytes]) -> None:
        self._downlink += packets[: _DOWNLINK_QUEUE - len(self._downlink)]

    def _next_ack(self) -> bytes:
        if not self._acks:
            return bytes([_NULL | self._down])
        packet = self._acks.popleft()
        return bytes([packet[0] & _NULL | self._down]) + packet[1:] if self._safelink else packet

    def _switch(self, on: bool, now: float) -> None:
        self._running_from, self._unread = now + _BOOT_TIME if on else math.inf, 0
        self._downlink.clear()
        self._firmware.switch(on)

    def _restart_radio(self) -> None:
        self._acks: deque[bytes] = deque()  # in the nRF
        self._safelink = self._may_reset = False
        self._up, self._down = _UP, _DOWN
        self._last_ack = b""


def is_radio_command(packet: bytes) -> bool:
    return len(packet) > 1 and packet[0] & _NULL == _NULL
