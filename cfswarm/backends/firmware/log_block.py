"""A block of log variables that a drone streams. Each packet of it needs an acknowledgement to
ride on, so all of a drone's blocks together must be slower than its setpoints."""

import math
import struct
import time
from collections.abc import Callable, Collection, Mapping, Sequence

from cflib.crazyflie import log
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest
from cfswarm.backends.firmware.report import LogVariable
from cfswarm.backends.firmware.toc import fetch_toc
from cfswarm.core.clock import SourceClock

# For each quantity, the log variables that carry it, best first, with the factor to our units.
Wanted = Mapping[str, Mapping[str, float]]

_PATIENCE = 1.0  # s
_HALF = 8  # the type code of a 16-bit float
_ENTRY_BYTES = 27  # nine variables, the most that one request names
_SET_UP_AGAIN_AFTER = 0.2  # s overdue
_LONGEST_BACKLOG = 30.0  # s; stamps that stay late for longer are of a clock that was paused
_WRAP = 2**24  # ms, of the stamps
_SHORTEST_RESTART = 0.3  # s


def find_variables(link: CrtpLink, wanted: Wanted) -> list[LogVariable]:
    """Those that this firmware has."""
    table = fetch_toc(link, CRTPPort.LOGGING, [name for each in wanted.values() for name in each])
    found = []
    for quantity, choices in wanted.items():
        if name := next((name for name in choices if name in table), None):
            entry, factor = table[name], choices[name]
            found.append(LogVariable(quantity, entry.ident, entry.type_code, entry.layout, factor))
    return found


def packed(variables: Sequence[LogVariable], coarse: Collection[str]) -> Sequence[LogVariable]:
    """If they overfill a block, the floats among the `coarse` quantities come as halves."""
    if sum(struct.calcsize(each.layout) for each in variables) <= log.LogConfig.MAX_LEN:
        return variables
    return [
        v._replace(type_code=_HALF, layout="<e") if v.quantity in coarse and "f" in v.layout else v
        for v in variables
    ]


def delete_all_blocks(link: CrtpLink) -> None:
    link.ask(_settings(log.CMD_RESET_LOGGING), _PATIENCE)


class LogBlock:
    """At most 26 bytes. `period` is in seconds, a multiple of 0.01.

    A simulator's clock is not `steady`: it may run slow.
    """

    def __init__(
        self,
        link: CrtpLink,
        number: int,
        period: float,
        variables: Sequence[LogVariable],
        steady: bool = True,
    ):
        self.values: dict[str, float] = {}
        self.sampled_at = math.nan  # by the drone's stamp: a packet can wait for seconds
        self.uptime = math.nan  # s, that stamp
        self.restarted = False  # its clock has begun anew; no later packet is read
        self._arrived_at = math.inf
        self.on_values: Callable[[], None] = lambda: None
        self.period = period  # takes effect on `start`
        self._link, self._number, self._variables = link, number, variables
        self._layout = struct.Struct("<" + "".join(each.layout[-1] for each in variables))
        entries = b"".join(struct.pack("<BH", v.type_code * 0x11, v.ident) for v in variables)
        self._create = [_settings(log.CMD_CREATE_BLOCK_V2, number, *entries[:_ENTRY_BYTES])]
        if rest := entries[_ENTRY_BYTES:]:
            self._create.append(_settings(log.CMD_APPEND_BLOCK_V2, number, *rest))
        patience = _LONGEST_BACKLOG if steady else 1.0
        self._clock = SourceClock(0.001, wrap=_WRAP, patience=patience, steady=steady)
        self._last_sign = -math.inf  # its last packet, or our last setting it up
        link.listeners.append(self.on_packet)

    @property
    def _set_up(self) -> tuple[CrtpRequest, ...]:
        start = _settings(log.CMD_START_LOGGING, self._number, round(self.period * 100))
        return *self._create, start

    def start(self) -> bool:
        """Wait for its first packet, and say whether that came."""
        for request in self._set_up:
            self._link.ask(request, _PATIENCE)
        give_up = time.monotonic() + _PATIENCE
        while not self.values and time.monotonic() < give_up:
            self._link.receive(0.02)
        return bool(self.values)

    def sample(self, ping: CrtpRequest) -> dict[str, float]:
        """Its first values, or none. The block is then gone, and cannot be started again."""
        self.delete()  # one that an interrupted command left
        for request in self._set_up:
            self._link.ask(request, _PATIENCE)
        give_up = time.monotonic() + _PATIENCE
        while not self.values and time.monotonic() < give_up:
            # The packet goes to whoever speaks at the right moment, which may be another program.
            self._link.send_packet(ping.packet())
            self._link.receive(self.period)
            time.sleep(self.period / 2)
        self.delete()
        self._link.listeners.remove(self.on_packet)
        return self.values

    def keep_running(self, now: float) -> None:
        """After 1 s of radio silence the firmware has dropped it. Never blocks."""
        if now - self._last_sign > self.period + _SET_UP_AGAIN_AFTER:
            self._last_sign = now
            for request in self._set_up:
                self._link.send_packet(request.packet())

    def delete(self) -> None:
        self._link.ask(_settings(log.CMD_DELETE_BLOCK, self._number), _PATIENCE)

    def on_packet(self, packet: CRTPPacket) -> None:
        data = packet.data
        is_data = (packet.port, packet.channel) == (CRTPPort.LOGGING, log.CHAN_LOGDATA)
        # A request to append that is repeated can make the block longer, which does no harm.
        if not is_data or len(data) < 4 + self._layout.size or data[0] != self._number:
            return
        stamp, arrival = int.from_bytes(data[1:4], "little"), time.monotonic()
        gap, step = arrival - self._arrived_at, (stamp / 1000 - self.uptime) % (_WRAP / 1000)
        self.restarted |= gap > _SHORTEST_RESTART and step > gap + _LONGEST_BACKLOG
        if self.restarted:
            return
        self.uptime, self._arrived_at, self._last_sign = stamp / 1000, arrival, arrival
        numbers = self._layout.unpack_from(data, 4)
        for variable, number in zip(self._variables, numbers, strict=True):
            self.values[variable.quantity] = number * variable.factor
        dated = self._clock.date(stamp, arrival)
        self.sampled_at = arrival if dated is None else dated
        self.on_values()


def _settings(*data: int) -> CrtpRequest:
    return CrtpRequest(CRTPPort.LOGGING, log.CHAN_SETTINGS, bytes(data), 1)
