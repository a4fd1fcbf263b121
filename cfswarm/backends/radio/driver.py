"""The two cflib drivers for `radio://`: ours, and cflib's own fed from the same kind of outbox."""

import queue
import threading
import time
from collections.abc import Callable

from cflib.crtp.crtpdriver import CRTPDriver
from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.exceptions import WrongUriType
from cflib.crtp.radiodriver import RadioDriver

from cfswarm.backends.radio import safelink
from cfswarm.backends.radio.inventory import dongle_index
from cfswarm.backends.radio.outbox import Outbox, Parcel
from cfswarm.backends.radio.scheduler import Scheduler
from cfswarm.backends.radio.slot import Knocker, Slot
from cfswarm.core.observation import FIRMWARE_WATCHDOG
from cfswarm.mission.schema.uri import parse_radio_uri

OnStatistics = Callable[[dict[str, float]], None] | None
OnError = Callable[[str], None] | None

GIVE_UP_AFTER = FIRMWARE_WATCHDOG  # s with no acknowledgement; the firmware has given up too
_USUAL_POLL = 0.005  # s, for a client that does not say how often it needs to hear

_schedulers: dict[int, Scheduler] = {}  # of the dongles that this process has open
_schedulers_lock = threading.RLock()


class ScheduledDriver(CRTPDriver):
    """All links of one dongle share its scheduler. Put this class at the front of
    `cflib.crtp.CLASSES`, and cflib's `Crazyflie` uses it too."""

    def __init__(self, reset: bool = True):
        super().__init__()
        self.needs_resending = True  # a restart of the drone's radio can lose a request
        self.scheduler: Scheduler | None = None
        self._reset = reset
        self._inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._given_up = False

    def connect(self, uri: str, on_statistics: OnStatistics, on_error: OnError) -> None:
        radio = parse_radio_uri(uri)
        if radio is None:
            raise WrongUriType("Not a radio URI")
        self._on_statistics, self._on_error = on_statistics, on_error
        index = dongle_index(radio)
        with _schedulers_lock:
            if index not in _schedulers:
                _schedulers[index] = Scheduler(index, self._reset)
            self.scheduler = _schedulers[index]
            self.outbox = Outbox(self.scheduler.changed)
            self.outbox.poll_interval = _USUAL_POLL
            self._slot = Slot(radio, self.outbox, self._inbox.put, time.monotonic())
            self.scheduler.add(self._slot, self._review)

    def send_packet(self, packet: CRTPPacket) -> bool:
        self.outbox.put(_to_bytes(packet), time.monotonic())
        return True

    def receive_packet(self, wait: float = 0) -> CRTPPacket | None:
        try:
            data = self._inbox.get(wait != 0, wait if wait > 0 else None)
        except queue.Empty:
            return None
        return CRTPPacket(data[0], data[1:])

    def knock(self, patience: float) -> bool:
        """Whether one packet is acknowledged. Until `resume`, no other is sent."""
        if not isinstance(slot := self._slot, Knocker):
            slot = Knocker(slot.uri, self.outbox, time.monotonic())
            self._change_slot(slot)
        return slot.knock(time.monotonic(), patience)

    def resume(self) -> None:
        self.outbox = Outbox(self.outbox.changed)
        self._change_slot(Slot(self._slot.uri, self.outbox, self._inbox.put, time.monotonic()))

    def close(self) -> None:
        with _schedulers_lock:
            scheduler, self.scheduler = self.scheduler, None
            if scheduler and scheduler.remove(self._slot):
                del _schedulers[scheduler.index]

    def get_name(self) -> str:
        return "cfswarm radio"  # for `radio`, cflib's PowerSwitch would open the dongle itself

    def scan_interface(self, address: int | None = None) -> list[list[str]]:
        return []  # cflib's own driver follows in the list, and finds them

    def _change_slot(self, slot: Slot) -> None:
        with _schedulers_lock:
            if self.scheduler:
                self.scheduler.replace(self._slot, slot)
            self._slot = slot

    def _review(self) -> None:
        slot = self._slot
        if self._on_statistics:
            strength = {} if slot.strength is None else {"downlink_rssi": float(slot.strength)}
            self._on_statistics({"link_quality": 100 * slot.quality, **strength})
        silent = time.monotonic() - slot.acked_at > GIVE_UP_AFTER
        was_silent, self._given_up = self._given_up, silent
        if silent and not was_silent and self._on_error:  # it keeps trying until it is closed
            self._on_error(f"no packet was acknowledged in {GIVE_UP_AFTER:g} s")


class StockDriver(RadioDriver):
    """cflib's own USB code, threads and safelink. Only its queue is replaced, because that
    blocks the sender for up to 2 s and fills every pause with null packets."""

    def connect(self, uri: str, on_statistics: OnStatistics, on_error: OnError) -> None:
        if radio := parse_radio_uri(uri):
            uri = str(radio._replace(dongle=str(dongle_index(radio))))
        super().connect(uri, on_statistics, on_error)
        self.pause()
        self.radio_link_statistics_callback = on_statistics
        self.resume()

    def knock(self, patience: float) -> bool:
        """As ours, but with cflib's own time limits."""
        if self._thread:
            self.pause()  # or it would resend to a silent drone without end
        ack = self._radio.send_packet(tuple(safelink.REQUEST))
        return bool(ack and ack.ack)

    def resume(self) -> None:
        self.outbox = Outbox(threading.Condition(threading.Lock()))
        self.out_queue = _OutboxAsQueue(self.outbox)
        self.restart()

    def send_packet(self, packet: CRTPPacket) -> bool:
        self.outbox.put(_to_bytes(packet), time.monotonic())
        return True

    def close(self) -> None:
        # cflib waits for its thread, which waits for good if the dongle was pulled out.
        close = super().close if self._thread else self._radio.close
        closer = threading.Thread(target=close, daemon=True)
        closer.start()
        self.outbox.poll_every(0.001)
        closer.join(0.5)


class _OutboxAsQueue:
    """cflib's thread calls `get` once its last packet is acknowledged, and polls on `Empty`."""

    def __init__(self, outbox: Outbox):
        self._outbox = outbox
        self._on_air: Parcel | None = None

    def get(self, block: bool = True, timeout: float | None = None) -> CRTPPacket:
        outbox, start = self._outbox, time.monotonic()
        with outbox.changed:
            if self._on_air:
                outbox.served(self._on_air, True, start)
                self._on_air = None
            while outbox.first is None:
                remaining = start + outbox.poll_interval - time.monotonic()
                if remaining <= 0:
                    raise queue.Empty
                outbox.changed.wait(remaining)
            self._on_air = outbox.first
            return CRTPPacket(outbox.first.data[0], outbox.first.data[1:])

    def empty(self) -> bool:
        return True  # cflib asks only in order to empty it on closing


def _to_bytes(packet: CRTPPacket) -> bytes:
    return bytes([packet.header]) + packet.data
