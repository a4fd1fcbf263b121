"""One simulated drone's side of CRTP: bytes in, bytes out, over any transport.

A packet is a header, `port << 4 | channel`, and up to 30 bytes. Times are on `Lab.time`'s clock.
"""

import errno
import math
import struct
from collections.abc import Callable
from functools import partial

import numpy as np

from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND
from cfswarm_sim import high_level
from cfswarm_sim.emulator.log_blocks import LogBlocks, pack_value
from cfswarm_sim.emulator.toc import Toc
from cfswarm_sim.lab import FAILED_SELF_TEST, Lab
from cfswarm_sim.plant.supervisor import request_arming, request_recovery

_PARAMETER_TYPES = {"b": 0, "h": 1, "i": 2, "f": 6, "B": 8, "H": 9, "I": 10}
_READ_ONLY = 0x40
_LOG_DATA = b"\x52"
_CONSOLE = b"\x00"
_SUPERVISOR_PORT_SINCE = 12  # protocol version
_STOP_SETPOINT, _MANUAL_SETPOINT = 0, 11
_ARM, _RECOVER, _STOP, _STOP_WATCHDOG, _STATE = 1, 2, 3, 4, 12


class CrtpDrone:
    def __init__(self, lab: Lab, index: int) -> None:
        self._lab, self._index, self._record = lab, index, lab.drones[index]
        self._parameters = lab.parameters[index]
        self._parameter_toc = Toc(
            {
                name: _PARAMETER_TYPES[entry.code] | _READ_ONLY * entry.read_only
                for name, entry in self._parameters.table.items()
            }
        )
        self._logs = LogBlocks(self._record, lab.positioning.get(index))
        self._time = lab.time
        self._console: list[bytes] = []
        self._print_greeting()
        # Called with the arrival time and each setpoint's thrust command, or 1 for a trajectory.
        self.on_setpoint: Callable[[float, int], None] = lambda time, thrust: None
        self._handlers: dict[int, Callable[[bytes], bytes | None]] = {
            0x20: self._parameter_toc.answer,
            0x21: self._read_parameter,
            0x22: self._write_parameter,
            0x30: self._attitude_setpoint,
            0x50: self._logs.toc.answer,
            0x51: lambda data: self._logs.command(data, self._time),
            0x61: self._emergency,
            0x70: self._generic_setpoint,
            0xD0: self._arm_or_recover,
            0xD1: self._version,
            0xF0: lambda data: data,  # ping
            0xF1: lambda data: b"Bitcraze Crazyflie",
            **{header: partial(self._high_level, header) for header in high_level.HEADERS},
        }
        if index in lab.positioning and lab.positioning[index].system == "crazysim":
            self._handlers |= dict.fromkeys(range(0x90, 0x94), self._false_sensor_data)
        elif lab.mission.sim.protocol >= _SUPERVISOR_PORT_SINCE:
            self._handlers |= {0x90: self._state, 0x91: self._supervisor_command}

    @property
    def reachable(self) -> bool:
        """False while it is off or its link is dead: then nothing is acknowledged."""
        return bool(self._lab.radio.alive[self._index])

    def handle(self, packet: bytes, time: float | None = None) -> list[bytes]:
        """The replies to one packet. What is unknown or malformed gets none."""
        if not packet or not self.reachable:
            return []
        self._time = self._lab.time if time is None else time
        header = packet[0] & 0xF3
        try:
            handler = self._handlers.get(header)
            reply = handler(packet[1:]) if handler else None
        except (IndexError, struct.error):
            return []
        return [] if reply is None else [bytes([header]) + reply]

    def poll(self) -> list[bytes]:
        """What it has printed, and the log packets that have come due."""
        console, self._console = self._console, []
        return console + [_LOG_DATA + payload for payload in self._logs.due(self._lab.time)]

    def drop_logs(self) -> None:
        self._logs.wipe()

    def switch(self, on: bool) -> None:
        self._lab.switch(self._index, on)
        self._logs.restart(self._lab.time)
        self._print_greeting()

    def _print_greeting(self) -> None:
        text = b"" if self._parameters.self_test_passed else FAILED_SELF_TEST.encode()
        self._console = [_CONSOLE + text[start : start + 30] for start in range(0, len(text), 30)]

    def _attitude_setpoint(self, data: bytes) -> None:
        roll, pitch, yaw_rate, thrust = struct.unpack("<fffH", data)
        # On the wire pitch is nose-up positive and the yaw rate clockwise.
        self._command(math.radians(roll), -math.radians(pitch), -math.radians(yaw_rate), thrust)

    def _generic_setpoint(self, data: bytes) -> None:
        """The other types need a position estimate onboard."""
        if data[0] == _STOP_SETPOINT:
            self._command(0.0, 0.0, 0.0, 0)
        elif data[0] == _MANUAL_SETPOINT and self._lab.has_manual_setpoint:
            roll, pitch, yaw_rate, thrust, by_rate = struct.unpack("<xfffHB", data)
            if not by_rate:  # unlike the legacy one's, its yaw rate is counter-clockwise
                angles = math.radians(roll), -math.radians(pitch), math.radians(yaw_rate)
                self._command(*angles, thrust, manual=True)
        elif data[0] == _MANUAL_SETPOINT:  # to older firmware an unknown type is an empty setpoint
            self._command(0.0, 0.0, 0.0, 0)

    def _command(
        self, roll: float, pitch: float, yaw_rate: float, thrust: int, manual: bool = False
    ) -> None:
        newtons = thrust / FULL_SCALE_COMMAND * self._record["full_scale"]
        setpoint = np.array([[roll], [pitch], [yaw_rate], [newtons]])
        self._lab.send(setpoint, slice(self._index, self._index + 1), self._time, manual)
        self.on_setpoint(self._time, thrust)

    def _high_level(self, header: int, data: bytes) -> bytes | None:
        packet = bytes([header]) + data
        if header == high_level.COMMAND:
            self.on_setpoint(self._time, high_level.is_start(packet))
        return self._lab.send_high_level(self._index, packet, self._time)

    def _parameter_name(self, data: bytes) -> str | None:
        (index,) = struct.unpack_from("<H", data)
        names = self._parameter_toc.names
        return names[index] if index < len(names) else None

    def _packed(self, name: str) -> bytes:
        return pack_value(self._parameters.table[name].code, self._parameters.get(name))

    def _read_parameter(self, data: bytes) -> bytes:
        name = self._parameter_name(data)
        return data[:2] + (bytes([errno.ENOENT]) if name is None else b"\0" + self._packed(name))

    def _write_parameter(self, data: bytes) -> bytes:
        name = self._parameter_name(data)
        if name is None:
            return data[:2] + bytes([errno.ENOENT])
        (value,) = struct.unpack(self._parameters.table[name].layout, data[2:])
        if math.isfinite(value):
            self._parameters.set(name, value)
        return data[:2] + self._packed(name)

    def _version(self, data: bytes) -> bytes | None:
        sim, device = self._lab.mission.sim, self._lab.devices[self._index]
        answers = {0: bytes([sim.protocol]), 1: sim.firmware.encode()}
        if device:  # CrazySim leaves this question unanswered
            answers[2] = device.encode()
        return data[:1] + answers[data[0]] if data[0] in answers else None

    def _arm_or_recover(self, data: bytes) -> bytes | None:
        if data[0] == _ARM:
            granted = request_arming(self._record, bool(data[1]))
            return bytes([_ARM, granted, bool(self._record["armed"])])
        if data[0] == _RECOVER:
            recovered = request_recovery(self._record)
            return bytes([_RECOVER, recovered, recovered])
        return None

    def _emergency(self, data: bytes) -> None:
        if data[0] == _STOP:
            self._record["stop"] = 1
        elif data[0] == _STOP_WATCHDOG:
            self._record["watchdog_time"] = self._time

    def _supervisor_command(self, data: bytes) -> bytes | None:
        self._emergency(data)
        reply = self._arm_or_recover(data)
        return reply and bytes([reply[0] | 0x80]) + reply[1:]

    def _false_sensor_data(self, data: bytes) -> None:
        """CrazySim's firmware takes what comes on port 9 for its sensors' readings."""
        self._lab.positioning[self._index].reset(self._lab.time)

    def _state(self, data: bytes) -> bytes | None:
        return (
            struct.pack("<BH", _STATE | 0x80, self._record["info"]) if data[0] == _STATE else None
        )
