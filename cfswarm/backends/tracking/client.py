"""The station's end of the mocap process.

A connection can die without closing, and a vendor's driver can then wait for ever where no Python
code runs. So for every source, a process that has fallen silent is replaced.
"""

import json
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import zmq

from cfswarm.backends.tracking import wire
from cfswarm.backends.workers import Child, drain, has_message, make_socket
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Notice, PoseFrame
from cfswarm.mission.schema.mission import Mocap

_START_LIMIT = 6.0  # s for Python to start, on a busy machine
_SILENCE = 1.0  # s after a frame; far more than Wi-Fi holds frames back
_PLAYBACK = "it is playing back a recording, which says nothing of where the drones are"


class _MocapProcess(Child):
    def __init__(self, settings: dict[str, Any]) -> None:
        self.frames = make_socket(zmq.Context(), zmq.PULL, rcvhwm=wire.QUEUE_LENGTH)
        super().__init__("cfswarm.backends.tracking.process", settings, {"frames": self.frames})

    def close(self) -> None:
        self.kill()  # vendors' drivers have no way to close
        self.frames.context.destroy()


class MocapClient:
    """Frames have a row for each of `bodies`, and markers if they are needed.

    With no list of bodies they show all there is: a row for each of `names`, and any markers.
    """

    def __init__(self, mocap: Mocap, bodies: list[str | None] | None, needs_markers: bool = False):
        self.names: tuple[str, ...] = ()
        self.trouble = ""  # why no frames come, until they come once more
        self._mocap = mocap
        self._told = ""  # the trouble that `notices` gave last
        self._hopeless = False  # the trouble is one that waiting does not mend
        self._streamed = False  # a frame has come
        self._settings = {
            "mocap": mocap.model_dump(mode="json"),
            "bodies": bodies,
            "needs_markers": needs_markers,
        }
        self.worker = _MocapProcess(self._settings)
        self._due = time.monotonic() + _START_LIMIT  # when the worker's next word is overdue
        self._off_tick = ThreadPoolExecutor(1, "mocap")  # starts and ends processes
        self._successor: Future[_MocapProcess] | None = None

    def wait_for_stream(self) -> Finding | None:
        """Wait a bounded time for the first frame. Ends the process if none comes."""
        cause = ""
        while not cause:
            if self.receive(0.05):
                return None
            if self._hopeless:
                cause = self.trouble
            elif self.worker.exit_status() is not None:
                cause = f"its driver crashed: {self.worker.last_words() or 'no message'}"
            elif time.monotonic() > self._due:
                cause = f"no frame came in {wire.CONNECT_LIMIT:g} s"
                cause += f" ({self.trouble})" if self.trouble else ""
        self.worker.kill()
        mend = (
            "turn its streaming on, and check mocap.type, mocap.hostname, mocap.options and the "
            "firewall; to rehearse with no lab, use --sim"
        )
        if cause == _PLAYBACK:
            mend = "switch Motive to Live mode, or in QTM close the file and start a preview"
        return Finding(None, self._worded(cause), mend)

    def receive(self, wait: float) -> list[PoseFrame]:
        """The frames that have come, waiting up to `wait` seconds for a message."""
        if 0 < wait < 0.001:
            time.sleep(wait)  # ZeroMQ waits in whole milliseconds
        elif wait > 0:
            has_message(self.worker.frames, int(wait * 1000))
        frames, now = [], time.monotonic()
        for message in drain(self.worker.frames):
            kind, content = message[:1], message[1:]
            if kind == wire.FRAME:
                frames.append(wire.decode_frame(content))
                self.trouble, self._streamed, self._due = "", True, now + _SILENCE
            elif kind == wire.NAMES:
                self.names = tuple(json.loads(content))
            elif kind == wire.STARTED:
                self.worker.remove_directory()
                self._due = now + wire.CONNECT_LIMIT
            elif kind == wire.PLAYBACK:
                self.trouble, self._hopeless, self._due = _PLAYBACK, True, now + _SILENCE
            elif kind == wire.TROUBLE:
                self.trouble = content.decode()
                if self._streamed:  # the first frame has a fixed time
                    self._due = now + wire.CONNECT_LIMIT
            elif kind == wire.FAILED:
                self.trouble, self._hopeless = content.decode() or "its driver gave no reason", True
        if self._streamed:
            self._replace_if_silent(now)
        return frames

    def notices(self) -> tuple[Notice, ...]:
        """Why a stream that was there has stopped. Each cause is given once."""
        told, self._told = self._told, self.trouble
        if self._streamed and self.trouble not in ("", told):
            return (Notice("dropout", self._worded(self.trouble)),)
        return ()

    def close(self) -> None:
        self._off_tick.shutdown()
        if self._successor and not self._successor.exception():
            self._successor.result().close()
        self.worker.close()

    def _worded(self, cause: str) -> str:
        return f"no motion capture from {self._mocap.type} at {self._mocap.hostname}: {cause}"

    def _replace_if_silent(self, now: float) -> None:
        """Never waits. The worker stays until its successor is up, in case the stream returns."""
        silent = now > self._due
        if self._successor is None:
            if silent:
                self.trouble = self.trouble or "it has fallen silent, so cfswarm connects again"
                self._successor = self._off_tick.submit(self._start_successor)
        elif self._successor.done():
            started, self._successor = self._successor, None
            if silent:
                self._due = now + wire.CONNECT_LIMIT
            if error := started.exception():  # such as a full disk
                self.trouble = f"its driver cannot be started again: {error}"
                return
            spare = started.result()
            if silent:
                spare, self.worker = self.worker, spare
            self._off_tick.submit(spare.close)

    def _start_successor(self) -> _MocapProcess:
        """It connects only once it is the worker, and its STARTED has been read."""
        process = _MocapProcess(self._settings)
        has_message(process.frames, round(1000 * _START_LIMIT))
        return process
