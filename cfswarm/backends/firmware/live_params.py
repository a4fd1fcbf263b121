"""One drone's parameters and its light in flight. Only `prepare` and `finish` block.

One request is under way at a time, so that the drone's queues stay short and a crowded radio
shows fewer colours, rather than late ones.
"""

import math
import struct
import time
from collections import deque
from collections.abc import Generator, Sequence

from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware import params
from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest
from cfswarm.backends.firmware.extras import Complaints, pack, write_mistake
from cfswarm.backends.firmware.reads import Answer
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.toc import Entry, fetch_toc, is_parameter, item_request
from cfswarm.mission.schema.lights import DECKS, FADE_TIME, SHOWING, light_params

_RESEND_AFTER, _TOO_LONG = 0.3, 3.0  # s
_COLOUR_PERIOD = 0.05  # s; the ring is drawn no more often
_LONGEST_QUEUE = 8  # writes, beyond which only each parameter's newest value waits
Exchange = Generator[CrtpRequest, bytes, None]  # gives requests, and is sent their answers


class LiveParams:
    def __init__(self, link: CrtpLink, report: LinkReport) -> None:
        self.complaints = Complaints()
        self.table: dict[str, Entry] = {}
        self._link, self._report = link, report
        self._decks: list[str] = []
        self._confirmed: set[str] = set()  # by the drone, since the table may be a cached one
        self._queue: deque[tuple[str, float | Answer]] = deque()  # writes and reads
        self._light: dict[str, float] = {}  # what the decks should hold
        self._written: dict[str, float] = {}  # the least recent first
        self._own_fade = False  # the user has chosen the ring's
        self._exchange: Exchange | None = None
        self._request: CrtpRequest | None = None
        self._name = ""  # of the parameter that is being written; empty during a read
        self._began = self._sent_at = self._coloured_at = -math.inf
        link.listeners.append(self._on_packet)

    def prepare(self, preset: Sequence[str]) -> None:
        """Find the light decks. `preset` are the parameters that were set on connecting."""
        flags = [deck.fitted for deck in DECKS.values()]
        needed = [*light_params((0, 0, 0), DECKS), *flags]
        self.table = table = fetch_toc(self._link, CRTPPort.PARAM, needed)
        self._confirmed, self._own_fade = {*needed}, FADE_TIME in preset
        read = params.read_values(self._link, table, flags)
        self._decks = [n for n, d in DECKS.items() if d.colour in table and read.get(d.fitted) != 0]

    def set(self, name: str, value: float) -> None:
        if cause := write_mistake(name, value, self.table):
            self.complaints.not_set(name, cause)
            return
        self._own_fade |= name == FADE_TIME
        if len(self._queue) >= _LONGEST_QUEUE and not any(
            other == name and isinstance(held, Answer) for other, held in self._queue
        ):
            self._queue = deque((other, held) for other, held in self._queue if other != name)
        self._queue.append((name, value))

    def read(self, name: str) -> Answer:
        """It is filled in later, after the writes that were set before it."""
        answer = Answer(is_final=name not in self.table)
        self._queue = deque(each for each in self._queue if not _is_over(each[1]))
        if not answer.is_final:
            self._queue.append((name, answer))
        return answer

    def show(self, rgb: Sequence[int]) -> None:
        """-1 leaves the light alone."""
        wanted = light_params(rgb, self._decks)
        self._light = {n: v for n, v in wanted.items() if n in self.table}
        if rgb[0] >= 0 and not self._decks:
            self.complaints.no_light()

    def update(self, now: float) -> None:
        if self._request is None and (job := self._next_job(now)):
            name, what = job
            if isinstance(what, Answer):
                self._exchange, self._name = self._read(name, what), ""
            else:
                self._exchange, self._name = self._write(name, what), name
            self._began = now
            self._ask(next(self._exchange))
        elif self._request and now - self._sent_at > _RESEND_AFTER:
            self._ask(self._request)
            if self._name and now - self._began > _TOO_LONG:
                cause = f"{self._name} is not yet set: its link is weak, or its dongle is full"
                self.complaints.not_set(self._name, cause)

    def finish(self, patience: float) -> None:
        """Write what still waits, such as the colour of a mission's last step.

        A colour that then shows is left on: `restore_params` undoes everything else.
        """
        give_up = time.monotonic() + patience
        while (self._request or self._queue or self._unshown()) and time.monotonic() < give_up:
            self.update(time.monotonic())
            self._link.receive(0.01)
        self._request = None
        for name in SHOWING & self._light.keys():
            self._report.params_undo.pop(name, None)

    def _unshown(self) -> list[tuple[str, float]]:
        """What the light lacks, in turns, so that one deck cannot keep another waiting."""
        written, light = self._written, self._light
        stale = [n for n, v in light.items() if written.get(n) != v]
        stale = [n for n in stale if not (self._own_fade and n == FADE_TIME)]
        stale.sort(key=lambda name: [*written].index(name) if name in written else -1)
        return [(name, light[name]) for name in stale]

    def _next_job(self, now: float) -> tuple[str, float | Answer] | None:
        if self._queue:
            return self._queue.popleft()
        if self._light and now - self._coloured_at >= _COLOUR_PERIOD and (due := self._unshown()):
            self._coloured_at = now
            return due[0]
        return None

    def _write(self, name: str, value: float) -> Exchange:
        entry, undo = self.table[name], self._report.params_undo
        ident, packed = params.ident_of(entry), pack(entry, value) or b""
        if not (yield from self._confirm(name)):
            self.complaints.not_set(name, f"{name} is not where the cached table has it")
            return
        if name not in undo:
            before = params.value_in((yield params.read_request(entry)), entry)
            if before is not None:
                undo[name] = (ident + struct.pack(entry.layout, before)).hex()
        self._written.pop(name, None)
        self._written[name] = value
        yield params.write_request(ident + packed)

    def _read(self, name: str, answer: Answer) -> Exchange:
        entry = self.table[name]
        if (yield from self._confirm(name)):
            value = params.value_in((yield params.read_request(entry)), entry)
            answer.value = math.nan if value is None else value
        answer.is_final = True

    def _confirm(self, name: str) -> Generator[CrtpRequest, bytes, bool]:
        entry = self.table[name]
        if name not in self._confirmed and is_parameter(
            (yield item_request(CRTPPort.PARAM, entry.ident)), name, entry
        ):
            self._confirmed.add(name)
        return name in self._confirmed

    def _ask(self, request: CrtpRequest) -> None:
        self._request, self._sent_at = request, time.monotonic()
        self._link.send_packet(request.packet())

    def _on_packet(self, packet: CRTPPacket) -> None:
        if self._exchange and self._request and self._request.is_answered_by(packet):
            try:
                self._ask(self._exchange.send(bytes(packet.data[self._request.echoed :])))
            except StopIteration:
                self._request = None


def _is_over(job: float | Answer) -> bool:
    """A read that nobody waits for any more, as they would pile up for a silent drone."""
    return isinstance(job, Answer) and job.is_final
