"""The station's end of the mocap process."""

import json
import time

import zmq

from cfswarm.backends.tracking import wire
from cfswarm.backends.workers import Child, drain, has_message, make_socket
from cfswarm.core.findings import Finding
from cfswarm.core.observation import PoseFrame
from cfswarm.mission.schema.mission import Mocap

_START_LIMIT = 6.0  # s for Python to start, on a busy machine


class MocapClient:
    """Frames have a row for each of `bodies`, and markers if they are needed.

    With no list of bodies they show all there is: a row for each of `names`, and any markers.
    """

    def __init__(self, mocap: Mocap, bodies: list[str | None] | None, needs_markers: bool = False):
        self.names: tuple[str, ...] = ()
        self.trouble = ""  # why the process had to connect again, until frames come once more
        self._mocap = mocap
        self._failure = ""
        self._context = zmq.Context()
        self._frames = make_socket(self._context, zmq.PULL, rcvhwm=wire.QUEUE_LENGTH)
        settings = {
            "mocap": mocap.model_dump(mode="json"),
            "bodies": bodies,
            "needs_markers": needs_markers,
        }
        self.worker = Child("cfswarm.backends.tracking.process", settings, {"frames": self._frames})
        self._give_up = time.monotonic() + _START_LIMIT

    def wait_for_stream(self) -> Finding | None:
        """Wait a bounded time for the first frame. Ends the process if none comes."""
        while not self._failure:
            if self.receive(0.05):
                return None
            if self.worker.exit_status() is not None:
                self._failure = f"its driver crashed: {self.worker.last_words() or 'no message'}"
            elif time.monotonic() > self._give_up:
                self._failure = f"no frame came in {wire.CONNECT_LIMIT:g} s"
                self._failure += f" ({self.trouble})" if self.trouble else ""
        self.worker.kill()
        return Finding(
            None,
            f"no motion capture from {self._mocap.type} at {self._mocap.hostname}: {self._failure}",
            "turn its streaming on, and check mocap.type, mocap.hostname, mocap.options and the "
            "firewall; to rehearse with no lab, use --sim",
        )

    def receive(self, wait: float) -> list[PoseFrame]:
        """The frames that have come, waiting up to `wait` seconds for a message."""
        if 0 < wait < 0.001:
            time.sleep(wait)  # ZeroMQ waits in whole milliseconds
        elif wait > 0:
            has_message(self._frames, int(wait * 1000))
        frames = []
        for message in drain(self._frames):
            kind, content = message[:1], message[1:]
            if kind == wire.FRAME:
                frames.append(wire.decode_frame(content))
                self.trouble = ""
            elif kind == wire.NAMES:
                self.names = tuple(json.loads(content))
            elif kind == wire.STARTED:
                self.worker.remove_directory()
                self._give_up = time.monotonic() + wire.CONNECT_LIMIT
            elif kind == wire.TROUBLE:
                self.trouble = content.decode()
            elif kind == wire.FAILED:
                self._failure = content.decode() or "its driver gave no reason"
        return frames

    def close(self) -> None:
        self.worker.kill()  # vendors' drivers have no way to close
        self._context.destroy()
