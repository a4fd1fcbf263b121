"""One CRTP link through a cflib driver: sends that never block, and requests with time limits.

cflib's `Crazyflie` class is not used. On connecting it reads every parameter and memory, which
takes many seconds on a shared dongle; it pings; it has no time limits; and its sends can block
for 2 s under a lock.
"""

import math
import select
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from cflib.crtp.crtpdriver import CRTPDriver
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort
from cflib.crtp.udpdriver import UdpDriver

from cfswarm.backends.radio.driver import ScheduledDriver, StockDriver
from cfswarm.backends.radio.outbox import QUIET_POLL, Outbox
from cfswarm.backends.radio.scheduler import Scheduler, describe
from cfswarm.mission.schema.uri import parse_radio_uri

_WINDOW = 4  # requests under way at once; the firmware's input queue holds 5
_RESEND_AFTER = 0.3  # s
_EAGER_POLL = 0.0  # s between polls while an answer is awaited; they get only spare time
_SHARED_POLL = 0.005  # s in place of that, while other drones may be flying
_KNOCK_PATIENCE = 0.25  # s
_RADIO_CHANNEL = 3  # of the link's port: the radio chip's own packets


class LinkError(Exception):
    """The drone cannot be reached."""


class NoDongleError(LinkError):
    """The Crazyradio cannot be opened."""


class InUseError(LinkError):
    """The drone or its dongle is, or may be, somebody else's."""

    def __init__(self, cause: str, mend: str):
        super().__init__(cause)
        self.mend = mend


class CrtpRequest(NamedTuple):
    port: int
    channel: int
    data: bytes
    echoed: int = 0  # leading bytes that the reply repeats

    def packet(self) -> CRTPPacket:
        return CRTPPacket(self.port << 4 | self.channel, self.data)

    def is_answered_by(self, packet: CRTPPacket) -> bool:
        same_place = (packet.port, packet.channel) == (self.port, self.channel)
        return same_place and packet.data.startswith(self.data[: self.echoed])


PING = CrtpRequest(CRTPPort.LINKCTRL, 0, b"\0")


class CrtpLink:
    """Until it is opened, what is sent is dropped. One thread at a time may receive."""

    def __init__(self, uri: str, stock_driver: bool = False):
        self.uri, self.radio = uri, parse_radio_uri(uri)
        self.in_use: InUseError | None = None  # why it must not be opened
        self.error = ""  # the driver's last complaint, until the drone is heard again
        self.heard_at = math.nan  # when the flight controller last sent anything
        self.answered_at = math.nan  # when it last answered a request
        self.statistics: dict[str, float] = {}  # under cflib's names
        self.listeners: list[Callable[[CRTPPacket], None]] = []  # for what answers no request
        self._stock_driver = stock_driver
        self._poll_interval, self._eager_poll = QUIET_POLL, _EAGER_POLL
        self._driver: CRTPDriver | None = None

    @property
    def outbox(self) -> Outbox | None:
        """Only an open radio link has one."""
        return getattr(self._driver, "outbox", None)

    @property
    def scheduler(self) -> Scheduler | None:
        """Only an open link through our radio driver has one."""
        return getattr(self._driver, "scheduler", None)

    @property
    def quality(self) -> float | None:
        """The share of recent transmissions that were acknowledged, if the driver has said."""
        percent = self.statistics.get("link_quality")
        return None if percent is None else percent / 100

    def open(self, reset_dongle: bool = True) -> None:
        if self.in_use:
            raise self.in_use
        if not self.radio:
            driver = UdpDriver()
        else:
            driver = StockDriver() if self._stock_driver else ScheduledDriver(reset_dongle)
        self.error = ""
        try:
            driver.connect(self.uri, self.statistics.update, self._complain)
        except Exception as error:  # cflib raises plain Exception
            raise (NoDongleError if self.radio else LinkError)(describe(error)) from error
        self._driver = driver
        self._poll_every(self._poll_interval)

    def send_packet(self, packet: CRTPPacket) -> None:
        driver = self._driver
        # UDP needs no thread, whose wake-up would cost more than the send. When the socket is
        # full the packet is dropped: a newer setpoint follows, and requests are sent again.
        if driver and (self.radio or select.select([], [driver.socket], [], 0)[1]):
            driver.send_packet(packet)

    def send_setpoint(self, packets: Sequence[bytes]) -> None:
        """As several packets, with their headers. Until it is begun, a newer one replaces it."""
        if outbox := self.outbox:
            outbox.put_setpoint(packets, time.monotonic())
            return
        for packet in packets:
            self.send_packet(CRTPPacket(packet[0], packet[1:]))

    def flush(self, patience: float) -> bool:
        """Wait until the drone's radio has acknowledged all that was sent. UDP cannot tell."""
        return self.outbox is None or self.outbox.flush(patience)

    def poll_at_least_every(self, seconds: float) -> None:
        """Over radio a drone can speak only when spoken to."""
        self._poll_interval = seconds
        self._poll_every(seconds)

    def receive(self, wait: float = 0.0) -> None:
        """Hand on what has arrived, waiting up to `wait` seconds for the first packet."""
        while (packet := self._next_packet(wait)) is not None:
            self._hand_on(packet)
            wait = 0

    def ask(self, request: CrtpRequest, patience: float, eagerly: bool = True) -> bytes | None:
        return self.ask_all([request], patience, eagerly)[0]

    def ask_all(
        self, requests: Sequence[CrtpRequest], patience: float, eagerly: bool = True
    ) -> list[bytes | None]:
        """The replies, without the bytes that they echo. Gives up after `patience` seconds
        with no reply, leaving None for the rest. Raises LinkError if the driver gives up."""
        replies: list[bytes | None] = [None] * len(requests)
        unsent = list(reversed(range(len(requests))))
        sent: dict[int, float] = {}
        progress = time.monotonic()
        self._poll_every(self._eager_poll if eagerly else self._poll_interval)
        try:
            while (unsent or sent) and (now := time.monotonic()) - progress < patience:
                if self.error or not self._driver:
                    raise LinkError(self.error or "its link is closed")
                while unsent and len(sent) < _WINDOW:
                    sent[unsent.pop()] = -math.inf
                for index, when in sent.items():
                    if now >= when + _RESEND_AFTER:
                        self.send_packet(requests[index].packet())
                        sent[index] = now
                if (packet := self._next_packet(0.02)) is None:
                    continue
                answered = next((i for i in sent if requests[i].is_answered_by(packet)), None)
                if answered is None:
                    self._hand_on(packet)
                else:
                    replies[answered] = bytes(packet.data[requests[answered].echoed :])
                    del sent[answered]
                    progress = self.answered_at = time.monotonic()
        finally:
            self._poll_every(self._poll_interval)
        return replies

    def knock(self) -> bool:
        """Whether the drone is switched on, at the cost of one packet.

        What waited to be sent is dropped, and until `resume` a radio sends nothing else.
        """
        self.listeners.clear()
        driver, self.error = self._driver, ""
        if isinstance(driver, ScheduledDriver | StockDriver):
            return driver.knock(_KNOCK_PATIENCE)
        with suppress(LinkError):
            return self.ask(PING, _KNOCK_PATIENCE) is not None
        return False

    def resume(self) -> None:
        """After `knock`: as if it had just been opened, in the middle of a flight."""
        self.receive()
        if isinstance(self._driver, ScheduledDriver | StockDriver):
            self._driver.resume()
        self.error, self._eager_poll = "", _SHARED_POLL
        self.poll_at_least_every(QUIET_POLL)

    def close(self) -> None:
        """Sends no setpoint. Returns in bounded time, even if the dongle was pulled out."""
        driver, self._driver = self._driver, None
        if driver and self.radio:
            driver.close()
        elif driver:  # the UDP driver takes a second to notice, and holds no device
            threading.Thread(target=driver.close, daemon=True).start()

    def _next_packet(self, wait: float) -> CRTPPacket | None:
        driver = self._driver
        packet = driver.receive_packet(wait) if driver else None
        if packet and (packet.port, packet.channel) != (CRTPPort.LINKCTRL, _RADIO_CHANNEL):
            self.heard_at, self.error = time.monotonic(), ""
        return packet

    def _hand_on(self, packet: CRTPPacket) -> None:
        for listener in self.listeners:
            listener(packet)

    def _poll_every(self, seconds: float) -> None:
        if outbox := self.outbox:
            outbox.poll_every(seconds)

    def _complain(self, message: str) -> None:
        lines = message.split("\n\n")[0].splitlines()  # a traceback follows the blank line
        self.error = lines[-1].removeprefix("Exception:").strip() or lines[0]
