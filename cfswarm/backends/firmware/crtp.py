"""One CRTP link through a cflib driver: sends that never block, and requests with time limits.

cflib's `Crazyflie` class is not used. On connecting it reads every parameter and memory, which
takes many seconds on a shared dongle; it pings; it has no time limits; and its sends can block
for 2 s under a lock.
"""

import select
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.radiodriver import RadioDriver
from cflib.crtp.udpdriver import UdpDriver

from cfswarm.backends.radio.outbox import Outbox
from cfswarm.backends.radio.uri import parse_radio_uri

_WINDOW = 4  # requests under way at once; the firmware queues 16 a port
_RESEND_AFTER = 0.3  # s
_QUIET_POLL = 0.25  # s; the firmware drops its log blocks after 1 s of radio silence


class LinkError(Exception):
    """The drone cannot be reached."""


class NoDongleError(LinkError):
    """The Crazyradio cannot be opened."""


class Request(NamedTuple):
    port: int
    channel: int
    data: bytes
    echoed: int  # leading bytes that the reply repeats

    def packet(self) -> CRTPPacket:
        return CRTPPacket(self.port << 4 | self.channel, self.data)


class CrtpLink:
    """One thread at a time may receive. It sees packets that answer no request in `on_packet`."""

    def __init__(self, uri: str):
        self.error = ""  # the driver's last complaint
        self.on_packet: Callable[[CRTPPacket], None] = lambda packet: None
        self._poll_interval = _QUIET_POLL
        self._outbox = Outbox(_QUIET_POLL)
        self._closed = False
        radio = parse_radio_uri(uri)
        self._is_radio = radio is not None
        self._driver = RadioDriver() if radio else UdpDriver()
        try:
            self._driver.connect(str(radio or uri), None, self._complain)
        except Exception as error:  # cflib raises plain Exception
            raise (NoDongleError if radio else LinkError)(str(error)) from error
        if radio:
            # Its thread for this link becomes the sender, and takes packets as late as it can.
            self._driver.pause()
            self._driver.out_queue = self._outbox
            self._driver.restart()

    def send_packet(self, packet: CRTPPacket) -> None:
        if self._is_radio:
            self._outbox.put(packet)
        # UDP needs no thread, whose wake-up would cost more than the send. When the socket is
        # full the packet is dropped: a newer setpoint follows, and requests are sent again.
        elif not self._closed and select.select([], [self._driver.socket], [], 0)[1]:
            self._driver.send_packet(packet)

    def poll_at_least_every(self, seconds: float) -> None:
        """Over radio a drone can speak only when spoken to."""
        self._poll_interval = seconds
        self._outbox.set_poll_interval(seconds)

    def receive(self, wait: float = 0.0) -> None:
        """Hand on what has arrived, waiting up to `wait` seconds for the first packet."""
        while (packet := self._driver.receive_packet(wait)) is not None:
            self.on_packet(packet)
            wait = 0

    def ask(self, request: Request, patience: float) -> bytes | None:
        return self.ask_all([request], patience)[0]

    def ask_all(self, requests: Sequence[Request], patience: float) -> list[bytes | None]:
        """The replies, without the bytes that they echo. Gives up after `patience` seconds
        with no reply, leaving None for the rest. Raises LinkError if the driver gives up."""
        replies: list[bytes | None] = [None] * len(requests)
        unsent = list(reversed(range(len(requests))))
        sent: dict[int, float] = {}
        progress = time.monotonic()
        self._outbox.set_poll_interval(0.001)
        try:
            while (unsent or sent) and (now := time.monotonic()) - progress < patience:
                if self.error:
                    raise LinkError(self.error)
                while unsent and len(sent) < _WINDOW:
                    sent[unsent.pop()] = now - _RESEND_AFTER
                for index, when in sent.items():
                    if now >= when + _RESEND_AFTER - 1e-6:
                        self.send_packet(requests[index].packet())
                        sent[index] = now
                packet = self._driver.receive_packet(0.02)
                if packet is None:
                    continue
                answered = next((i for i in sent if _answers(packet, requests[i])), None)
                if answered is None:
                    self.on_packet(packet)
                else:
                    replies[answered] = bytes(packet.data[requests[answered].echoed :])
                    del sent[answered]
                    progress = time.monotonic()
        finally:
            self._outbox.set_poll_interval(self._poll_interval)
        return replies

    def close(self) -> None:
        """Sends no setpoint. Returns in bounded time, even if the dongle was pulled out."""
        if self._closed:
            return
        self._closed = True
        closer = threading.Thread(target=self._driver.close, daemon=True)
        closer.start()
        self._outbox.set_poll_interval(0.001)
        if self._is_radio:  # the UDP driver takes a second to notice, and holds no device
            closer.join(0.5)

    def _complain(self, message: str) -> None:
        lines = message.split("\n\n")[0].splitlines()  # a traceback follows the blank line
        self.error = lines[-1].removeprefix("Exception:").strip() or lines[0]


def _answers(packet: CRTPPacket, request: Request) -> bool:
    return (
        packet.port == request.port
        and packet.channel == request.channel
        and packet.data.startswith(request.data[: request.echoed])
    )
