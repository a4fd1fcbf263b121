"""One dongle's loop: gives each drone its turn, and opens the dongle again when USB fails."""

import errno
import itertools
import threading
import time
from collections.abc import Callable

from cfswarm.backends.radio.dongle import Dongle, find_devices, serial_number
from cfswarm.backends.radio.slot import Slot

_LONGEST_BURST = 8  # spare packets in a row to one drone; in plain mode a change costs time
_REOPEN_PERIOD = 0.01  # s
_REVIEW_PERIOD = 0.1  # s


class Scheduler:
    """Owns the dongle and a thread. Slots are read and changed only while `changed` is held."""

    def __init__(self, index: int, reset: bool):
        """Raises OSError if the dongle cannot be opened."""
        devices = find_devices()
        if index >= len(devices):
            raise OSError(errno.ENODEV, "it is not plugged in")
        self.index = index
        self.changed = threading.Condition(threading.Lock())
        self.failures = 0  # of USB, so far
        self.last_failure = ""
        self.away = False  # it has failed, and has not carried a packet since
        self._dongle: Dongle | None
        try:
            self._dongle = Dongle(devices[index], reset)
        except OSError:  # one failed transfer is no reason to refuse a flight
            self._dongle = Dongle(devices[index], reset=True)
        self.inline = bool(self._dongle.inline)
        serials = [serial_number(device) for device in devices]
        self._serial = serials[index] if serials.count(serials[index]) == 1 else None
        self._device_count = len(devices)
        self._reviews: dict[Slot, Callable[[], None]] = {}
        self._last: Slot | None = None
        self._burst = 0
        self._closing = False
        self._attempts = itertools.count()  # at opening it again
        self._thread = threading.Thread(target=self._run, name=f"dongle {index}", daemon=True)
        self._thread.start()

    def add(self, slot: Slot, review: Callable[[], None]) -> None:
        """`review` is called ten times a second, on the dongle's thread and with no lock held."""
        with self.changed:
            self._reviews[slot] = review
            self.changed.notify()

    def replace(self, old: Slot, new: Slot) -> None:
        with self.changed:
            self._reviews[new] = self._reviews.pop(old)
            self.changed.notify()

    def remove(self, slot: Slot) -> bool:
        """True if it was the last. The dongle has then been let go, unless USB hangs."""
        with self.changed:
            del self._reviews[slot]
            self._closing = not self._reviews
            self.changed.notify()
        if self._closing and threading.current_thread() is not self._thread:
            self._thread.join(0.5)
        return self._closing

    def _run(self) -> None:
        next_review = 0.0
        while not self._closing:
            try:
                if self._dongle is None:
                    self._dongle = self._reopen()
                self._take_turn(self._dongle)
            except Exception as error:  # pyusb raises OSError, ValueError and more
                self._on_failure(error)
            if (now := time.monotonic()) >= next_review:
                next_review = now + _REVIEW_PERIOD
                for review in list(self._reviews.values()):
                    review()
        if self._dongle:
            self._dongle.close()

    def _take_turn(self, dongle: Dongle) -> None:
        with self.changed:
            now = time.monotonic()
            slot = self._choose(now)
            if slot is None:
                wake = min((min(s.due(), s.wanted()) for s in self._reviews), default=now + 1)
                if not self._closing:
                    self.changed.wait(min(wake - now, _REVIEW_PERIOD))
                return
            self._burst = self._burst + 1 if slot is self._last else 1
            self._last, negotiating, packet = slot, slot.safelink.negotiating, slot.next_packet()
        try:
            ack = dongle.exchange(slot.uri, packet)
        except Exception:
            slot.interrupted()
            raise
        with self.changed:
            self.away = False
            slot.answered(ack, time.monotonic())
        if slot.safelink.negotiating and not negotiating:
            dongle.drain()  # a reply that came late would upset safelink in the same way

    def _choose(self, now: float) -> Slot | None:
        """The slot that has been due longest, or else one that can use spare time."""
        slot = min(self._reviews, key=lambda slot: slot.due(), default=None)
        if slot is None or slot.due() <= now:
            return slot
        willing = [slot for slot in self._reviews if slot.wanted() <= now]
        if self._last in willing and self._burst < _LONGEST_BURST:
            return self._last
        return min(willing, key=lambda slot: slot.sent_at, default=None)

    def _on_failure(self, error: Exception) -> None:
        if self._dongle:
            self._dongle.close()
            self._dongle = None
        if self.away:
            time.sleep(_REOPEN_PERIOD)
        else:
            self.last_failure, self.away = describe(error), True
            self.failures += 1
            self._attempts = itertools.count()

    def _reopen(self) -> Dongle:
        devices = find_devices()
        # Dongles are numbered anew whenever one comes or goes.
        if self._serial and self._device_count > 1:
            devices = [device for device in devices if serial_number(device) == self._serial]
        else:
            devices = devices[self.index :] if len(devices) >= self._device_count else []
        if not devices:
            self._attempts = itertools.count()
            raise OSError(errno.ENODEV, "it is not plugged in")
        # A reset is slow, so it is only for a dongle that does not work without.
        return Dongle(devices[0], reset=next(self._attempts) % 3 == 2)


def describe(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
