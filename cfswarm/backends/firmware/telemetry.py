"""One drone's battery, supervisor state and own attitude, from a single log block."""

import math
import struct
import time

from cflib.crazyflie import log
from cflib.crazyflie.supervisor import CMD_GET_STATE_BITFIELD, SUPERVISOR_CH_INFO
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, Request
from cfswarm.backends.firmware.toc import fetch_toc

PERIOD = 0.05  # s; under the slowest control rate, since each report needs a packet to ride on
_BLOCK = 1
_PATIENCE = 1.0  # s
_RADIANS = math.pi / 180

# For each quantity, the log variables that carry it, best first, with the factor to our units.
# The firmware's pitch is positive nose up: the opposite of a right-handed turn about y.
_VARIABLES: dict[str, dict[str, float]] = {
    "battery": {"pm.vbat": 1, "pm.vbatMV": 0.001},
    "supervisor": {"supervisor.info": 1},
    "roll": {"stabilizer.roll": _RADIANS, "stateEstimate.roll": _RADIANS},
    "pitch": {"stabilizer.pitch": -_RADIANS, "stateEstimate.pitch": -_RADIANS},
}
ASK_STATE = Request(CRTPPort.SUPERVISOR, SUPERVISOR_CH_INFO, bytes([CMD_GET_STATE_BITFIELD]), 0)
PING = Request(CRTPPort.LINKCTRL, 0, b"\0", 0)


class TelemetryFeed:
    def __init__(self, link: CrtpLink):
        self.time = math.nan  # of the newest report
        self.values = dict.fromkeys(_VARIABLES, math.nan)
        self._link = link
        self._factors: dict[str, float] = {}
        self._layout = "<"
        self._setup: list[Request] = []
        self._poll: Request | None = None
        self._last_block = self._last_setup = self._next_poll = -math.inf
        link.on_packet = self._on_packet

    @property
    def supervisor(self) -> int | None:
        bits = self.values["supervisor"]
        return int(bits) if math.isfinite(bits) else None

    def start(self, has_supervisor_port: bool) -> None:
        """Start the reports and wait for the first. What the drone lacks stays NaN."""
        self._link.ask(_settings(log.CMD_RESET_LOGGING), _PATIENCE)
        names = [name for choices in _VARIABLES.values() for name in choices]
        table = fetch_toc(self._link, CRTPPort.LOGGING, names)
        variables = b""
        for quantity, choices in _VARIABLES.items():
            if name := next((name for name in choices if name in table), None):
                entry = table[name]
                variables += struct.pack("<BH", entry.type_code * 0x11, entry.ident)
                self._factors[quantity] = choices[name]
                self._layout += entry.layout[-1]
        self._link.poll_at_least_every(PERIOD * 1.2)
        if variables:
            self._setup = [
                _settings(log.CMD_CREATE_BLOCK_V2, _BLOCK, *variables),
                _settings(log.CMD_START_LOGGING, _BLOCK, round(PERIOD * 100)),
            ]
            for request in self._setup:
                self._link.ask(request, _PATIENCE)
            give_up = time.monotonic() + _PATIENCE
            while math.isnan(self.time) and time.monotonic() < give_up:
                self._link.receive(0.02)
        # Polling costs packets, so it is only for firmware that cannot log these.
        if self.supervisor is None and has_supervisor_port and self._answers(ASK_STATE):
            self._poll = ASK_STATE
        elif math.isnan(self.time) and self._answers(PING):
            self._poll = PING

    def update(self, now: float) -> None:
        self._link.receive()
        if self._poll and now >= self._next_poll:
            self._next_poll = max(self._next_poll + PERIOD, now)
            self._link.send_packet(self._poll.packet())
        # After 1 s of radio silence the firmware has dropped the block.
        if self._last_block > 0 and now - max(self._last_block, self._last_setup) > 1.0:
            self._last_setup = now
            for request in self._setup:
                self._link.send_packet(request.packet())

    def _answers(self, request: Request) -> bool:
        reply = self._link.ask(request, _PATIENCE / 2)
        if reply is not None:
            self._on_packet(request._replace(data=reply).packet())
        return reply is not None

    def _on_packet(self, packet: CRTPPacket) -> None:
        place, data = (packet.port, packet.channel), packet.data
        if place == (CRTPPort.LOGGING, log.CHAN_LOGDATA):
            size = 4 + struct.calcsize(self._layout)
            if not self._setup or len(data) != size or data[0] != _BLOCK:
                return
            numbers = struct.unpack_from(self._layout, data, 4)
            for (quantity, factor), number in zip(self._factors.items(), numbers, strict=True):
                self.values[quantity] = number * factor
            self._last_block = time.monotonic()
        elif place == ASK_STATE[:2] and len(data) >= 3 and data[0] == ASK_STATE.data[0] | 0x80:
            self.values["supervisor"] = struct.unpack_from("<H", data, 1)[0]
        elif place != PING[:2]:
            return
        self.time = time.monotonic()


def _settings(*data: int) -> Request:
    return Request(CRTPPort.LOGGING, log.CHAN_SETTINGS, bytes(data), 1)
