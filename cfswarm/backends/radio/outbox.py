"""The packets that wait for one drone: never a queue of setpoints, and never a blocked sender."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

NULL_PACKET = b"\xff"
EMERGENCY_STOPS = {"localization": b"\x6d\x03", "supervisor": b"\x9d\x03"}
QUIET_POLL = 0.25  # s; the firmware drops its log blocks after 1 s of radio silence

_SETPOINT_HEADERS = (0x3C, 0x7C)  # the commander's ports
_PARAM_PORT, _PARAM_WRITE_HEADER = 2, 0x2E
# A request takes spare time on the dongle. Where there is none, it gets a setpoint's turn, unless
# it is about a parameter.
_REQUEST_PATIENCE = 0.2  # s
# When the next round comes early, the last drones of this one skip a setpoint. They then go
# first for a moment, so that on a busy computer it is not always the same ones.
_HEAD_START, _HEAD_START_LASTS = 0.005, 0.25  # s


@dataclass(eq=False, slots=True)
class Parcel:
    data: bytes  # header and payload
    key: bytes  # a newer parcel of the same key replaces it
    due: float  # the parcel that has been due longest leaves first
    rest: Sequence[bytes] = ()  # of a setpoint that takes several packets, which leave in one turn

    @property
    def is_setpoint(self) -> bool:
        return not self.key

    @property
    def is_of_parameter(self) -> bool:
        return self.data[0] >> 4 == _PARAM_PORT


class Outbox:
    """Stops leave first, then the newest setpoint, then requests in their order, and those about
    parameters last.

    A parcel stays until it is acknowledged. Whoever sends them holds `changed` meanwhile, except
    while on the air.
    """

    def __init__(self, changed: threading.Condition):
        self.changed = changed
        self.first: Parcel | None = None
        self.poll_interval = QUIET_POLL  # s; a drone can speak only when spoken to
        self.setpoint: Parcel | None = None
        self.emptied_at = -math.inf  # when the last parcel was acknowledged
        self._skipped_at = -math.inf  # when a setpoint was last replaced
        self._begun: Parcel | None = None  # what is left of a setpoint
        self._stops: dict[bytes, Parcel] = {}
        self._requests: dict[bytes, Parcel] = {}
        self._params: dict[bytes, Parcel] = {}
        self._emptied = threading.Event()
        self._emptied.set()

    def put(self, data: bytes, now: float) -> None:
        if data[0] in _SETPOINT_HEADERS:
            self.put_setpoint((data,), now)
            return
        with self.changed:
            if data in EMERGENCY_STOPS.values():
                self._stops.setdefault(data, Parcel(data, data, 0.0))
            elif data[0] >> 4 == _PARAM_PORT:
                key = data[:3] if data[0] == _PARAM_WRITE_HEADER else data  # a value for each id
                self._params.pop(key, None)
                self._params[key] = Parcel(data, key, math.inf)
            else:
                old = self._requests.pop(data, None)
                due = old.due if old else now + _REQUEST_PATIENCE
                self._requests[data] = Parcel(data, data, due)
            self._announce()

    def put_setpoint(self, packets: Sequence[bytes], now: float) -> None:
        with self.changed:
            if packets:
                self.setpoint = Parcel(packets[0], b"", self._setpoint_due(now), packets[1:])
                self._announce()

    def poll_every(self, seconds: float) -> None:
        with self.changed:
            self.poll_interval = seconds
            self.changed.notify()

    def served(self, parcel: Parcel, acked: bool, now: float) -> None:
        """The parcel has had its turn. If it or its like still waits, it waits for the next."""
        if parcel.is_setpoint:
            # What is begun is finished first, or a full dongle might never finish anything.
            rest = parcel.rest if acked else ()
            self._begun = Parcel(rest[0], b"", parcel.due, rest[1:]) if rest else None
            if acked and self.setpoint is parcel:
                self.setpoint = None
            elif self.setpoint:
                self.setpoint.due, self._skipped_at = now, -math.inf  # it had left in time
        else:
            for waiting in (self._stops, self._requests, self._params):
                if acked and waiting.get(parcel.key) is parcel:
                    del waiting[parcel.key]
            if request := next(iter(self._requests.values()), None):
                request.due = now + _REQUEST_PATIENCE
        self._choose_first()
        if self.first is None:
            self.emptied_at = now
            self._emptied.set()

    def flush(self, patience: float) -> bool:
        """Wait until all has been acknowledged, and say whether it has."""
        return self._emptied.wait(patience)

    def _announce(self) -> None:
        self._emptied.clear()
        self._choose_first()
        self.changed.notify()

    def _setpoint_due(self, now: float) -> float:
        if self.setpoint:
            self._skipped_at = now
            return self.setpoint.due  # the turn of the one that it replaces
        return now - _HEAD_START * max(1 - (now - self._skipped_at) / _HEAD_START_LASTS, 0)

    def _choose_first(self) -> None:
        first = next(iter((self._requests or self._params).values()), None)
        if self.setpoint and (first is None or self.setpoint.due <= first.due):
            first = self.setpoint
        self.first = next(iter(self._stops.values()), self._begun or first)
