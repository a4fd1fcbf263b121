"""The packets that wait for one drone: never a queue of setpoints, and never a blocked sender."""

import queue
import threading
import time

from cflib.crtp.crtpstack import CRTPPacket, CRTPPort


class Outbox:
    """Stands in for the out queue of cflib's radio driver.

    A new setpoint replaces one that has not left, and a request that is already waiting is not
    added again. cflib's radio thread sends a null packet whenever `get` raises `queue.Empty`,
    which with its own queue is at once; those would take the slots of other drones' setpoints.
    Here that happens only after `poll_interval` with nothing to send.
    """

    def __init__(self, poll_interval: float):
        self._poll_interval = poll_interval
        self._packets: dict[bytes, CRTPPacket] = {}
        self._changed = threading.Condition(threading.Lock())

    def put(self, packet: CRTPPacket) -> None:
        is_setpoint = packet.port == CRTPPort.COMMANDER
        key = b"" if is_setpoint else bytes([packet.header]) + packet.data
        with self._changed:
            self._packets[key] = packet
            self._changed.notify()

    def set_poll_interval(self, seconds: float) -> None:
        with self._changed:
            self._poll_interval = seconds
            self._changed.notify()

    def get(self, block: bool = True, timeout: float | None = None) -> CRTPPacket:
        """The arguments are those of `queue.Queue.get`, and are overruled."""
        start = time.monotonic()
        with self._changed:
            while not self._packets:
                remaining = start + self._poll_interval - time.monotonic()
                if remaining <= 0:
                    raise queue.Empty
                self._changed.wait(remaining)
            return self._packets.pop(next(iter(self._packets)))

    def empty(self) -> bool:
        return not self._packets
