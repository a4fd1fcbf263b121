"""One drone's place on a dongle: what it is sent next, and when. Time is passed in."""

import math
import threading
from collections import deque
from collections.abc import Callable

from cfswarm.backends.radio import safelink
from cfswarm.backends.radio.dongle import Ack, Dongle
from cfswarm.backends.radio.outbox import NULL_PACKET, QUIET_POLL, Outbox, Parcel
from cfswarm.mission.schema.uri import RadioUri

_SILENT_AFTER = 4  # packets in a row that were not acknowledged
_BACK_OFF, _LONGEST_BACK_OFF = 0.015, 0.1  # s between tries, for each further miss; and at most
_POLLS_FOR_ANSWER = 2  # one releases it, and it rides on the acknowledgement of the next
_BACKLOG = 6  # acknowledgements in a row that carried data, which show that more is waiting


class Slot:
    def __init__(self, uri: RadioUri, outbox: Outbox, deliver: Callable[[bytes], None], now: float):
        self.uri, self.outbox = uri, outbox
        self.safelink = safelink.Safelink()
        self.sent_at = self.acked_at = now
        self.strength: int | None = None
        self._deliver = deliver
        self._not_before = -math.inf
        self._misses = self._full_acks = self._polls_owed = 0
        self._in_doubt = False  # whether the last packet arrived
        self._parcel: Parcel | None = None  # that packet, if it came from the outbox
        self._packet = NULL_PACKET
        self._history: deque[tuple[bool, int]] = deque(maxlen=200)

    @property
    def quality(self) -> float:
        """The share of recent transmissions that were acknowledged."""
        history = self._history.copy()
        return sum(acked for acked, _ in history) / max(sum(tries for _, tries in history), 1)

    def due(self) -> float:
        """From when it is owed a turn."""
        first, poll = self.outbox.first, self.sent_at + QUIET_POLL
        return max(min(first.due, poll) if first else poll, self._not_before)

    def wanted(self) -> float:
        """From when it has a use for the dongle's spare time."""
        expects_data = self._polls_owed or self._full_acks >= _BACKLOG
        busy = self.outbox.first or self.safelink.negotiating or expects_data
        return max(self.sent_at + (0 if busy else self.outbox.poll_interval), self._not_before)

    def next_packet(self) -> bytes:
        last, parcel = self._parcel, self.outbox.first
        if self.safelink.negotiating:
            self._parcel, self._packet = None, safelink.REQUEST
            return self._packet
        if self._in_doubt:
            # Only a repeat is sure to arrive. What else goes now must be able to be lost.
            repeats = last and not last.is_setpoint and self._misses < _SILENT_AFTER
            parcel = last if repeats else self.outbox.setpoint
        self._parcel, self._packet = parcel, parcel.data if parcel else NULL_PACKET
        return self.safelink.mark(self._packet)

    def answered(self, ack: Ack | None, now: float) -> None:
        """The dongle's result for `next_packet`."""
        self.sent_at, self._in_doubt = now, ack is None
        self._history.append((True, ack.tries) if ack else (False, Dongle.tries))
        if self._parcel:
            self.outbox.served(self._parcel, ack is not None, now)
        elif self.outbox.setpoint:  # this was its turn
            self.outbox.served(self.outbox.setpoint, False, now)
        self._misses = 0 if ack else self._misses + 1
        pause = min(_BACK_OFF * (self._misses + 1 - _SILENT_AFTER), _LONGEST_BACK_OFF)
        if self.uri.rate_limit:
            pause = max(pause, 1 / self.uri.rate_limit)
        self._not_before = now + pause if pause > 0 else -math.inf
        if ack:
            self.acked_at, self.strength = now, ack.strength
            self._polls_owed = _POLLS_FOR_ANSWER if self._asked() else max(self._polls_owed - 1, 0)
            payload = self.safelink.acknowledged(self._packet, ack.payload)
            has_data = _has_data(payload)
            self._full_acks = self._full_acks + 1 if has_data else 0
            if has_data:
                self._deliver(payload)

    def interrupted(self) -> None:
        """A USB transfer failed. That is not this drone's fault, so it keeps its turn."""
        self._in_doubt = True

    def _asked(self) -> bool:
        """Whether the last packet was a request whose answer is wanted soon."""
        parcel = self._parcel
        # In flight a parameter's answer can wait for the next setpoints to fetch it.
        urgent = parcel and not (parcel.is_setpoint or parcel.is_of_parameter)
        return bool(urgent) and self._packet[0] != 0xFF and self.outbox.poll_interval < QUIET_POLL


class Knocker(Slot):
    """For a drone that is away: nothing is sent but a knock, when one is asked for.

    That is the request for safelink, which its radio chip keeps from the flight controller.
    """

    def __init__(self, uri: RadioUri, outbox: Outbox, now: float):
        super().__init__(uri, outbox, lambda payload: None, now)
        self._asked_at, self._acked, self._done = math.inf, False, threading.Event()

    def knock(self, now: float, patience: float) -> bool:
        """Whether it is acknowledged within `patience` s."""
        with self.outbox.changed:
            self._asked_at = now
            self._done.clear()
            self.outbox.changed.notify()
        return self._done.wait(patience) and self._acked

    def due(self) -> float:
        return self._asked_at

    def wanted(self) -> float:
        return self._asked_at

    def next_packet(self) -> bytes:
        return safelink.REQUEST

    def answered(self, ack: Ack | None, now: float) -> None:
        self._asked_at, self._acked = math.inf, ack is not None
        self.acked_at = now if ack else self.acked_at
        self._done.set()


def _has_data(payload: bytes) -> bool:
    """With nothing to say a drone sends port 15:3, to which some firmware adds its signal."""
    return bool(payload) and (payload[0] & 0xF3 != 0xF3 or payload[1:2] == b"\xfe")
