"""Does the step's slow work off the tick: it fits the GPs, and plans routes and long steps."""

import json
import os
import queue
import threading
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Protocol

import zmq

from cfswarm.backends.workers import Parent, Worker
from cfswarm.control.learning.fit import fit, import_regression
from cfswarm.control.learning.messages import Refit, RefitRequest
from cfswarm.control.routing.messages import Route, RouteRequest
from cfswarm.flightlog.jsonform import from_frames, to_frames
from cfswarm.mission.planning.legs import Plan, PlanRequest
from cfswarm.mission.planning.plan import make_plan
from cfswarm.mission.planning.ways import prepare_routes, route_for
from cfswarm.mission.schema.mission import Mission

SlowWork = RefitRequest | PlanRequest | RouteRequest
SlowResult = Refit | Plan | Route
_SIMULATED_TIME = 0.03  # s that a fit or a route takes
_LOOK = 0.05  # s between looks at whether the flight is over


def result_of(mission: Mission, request: SlowWork) -> SlowResult:
    if isinstance(request, RouteRequest):
        return route_for(request)
    return fit(request) if isinstance(request, RefitRequest) else make_plan(mission, request)


def _warm_up(mission: Mission) -> None:
    import_regression()
    prepare_routes(mission)


class OffTick(Protocol):
    problem: str | None  # why no more results will come

    def submit(self, requests: Iterable[SlowWork]) -> None: ...

    def collect(self) -> list[SlowResult]:
        """The results that take effect on this tick."""

    def close(self) -> None: ...


class InlineWork:
    """For simulation: a result takes effect a fixed number of ticks after it was asked for."""

    problem: str | None = None

    def __init__(self, mission: Mission) -> None:
        _warm_up(mission)
        self._mission, self._now = mission, 0
        self._ticks = max(round(_SIMULATED_TIME * mission.control.rate), 1)
        self._due: dict[int, list[SlowResult]] = defaultdict(list)

    def submit(self, requests: Iterable[SlowWork]) -> None:
        for request in requests:
            ticks = 1 if isinstance(request, PlanRequest) else self._ticks
            self._due[self._now + ticks].append(result_of(self._mission, request))

    def collect(self) -> list[SlowResult]:
        self._now += 1
        return self._due.pop(self._now, [])

    def close(self) -> None:
        self._due.clear()


class ProcessWork:
    """For real time: another process works, since a thread would hold the loop's GIL."""

    def __init__(self, mission: Mission) -> None:
        self.problem: str | None = None
        self.ready = threading.Event()  # its imports are done, or it has died
        self._worker = Worker(__name__, {"mission": mission.model_dump(mode="json")})
        self._requests: queue.SimpleQueue[SlowWork | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[SlowResult] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._relay, name="off the tick", daemon=True)
        self._thread.start()

    def submit(self, requests: Iterable[SlowWork]) -> None:
        for request in requests:
            self._requests.put(request)

    def collect(self) -> list[SlowResult]:
        """At most two a tick, since adopting a fit copies its factor."""
        return [self._results.get() for _ in range(min(self._results.qsize(), 2))]

    def close(self) -> None:
        self._closing = True
        self._requests.put(None)
        self._thread.join()
        self._worker.close()

    def _relay(self) -> None:
        with suppress(EOFError, zmq.Again):
            self._receive()
            self.ready.set()
            while (request := self._requests.get()) is not None:
                self._worker.channel.send_multipart(to_frames(request), zmq.NOBLOCK)
                self._results.put(from_frames(SlowResult, self._receive()))
        words = self._worker.last_words() or "no message"
        self.problem = f"the process that fits and plans has died ({words})"
        self.ready.set()

    def _receive(self) -> list[Any]:
        worker = self._worker
        while (head := worker.receive(_LOOK)) is None:
            if self._closing or worker.exit_status() is not None:
                raise EOFError
        return [head, *worker.channel.recv_multipart(copy=False)] if head else []


def _serve() -> None:
    parent = Parent()
    channel = parent.attend()
    mission = Mission.model_validate_json(json.dumps(parent.settings["mission"]))
    _warm_up(mission)
    channel.send(b"")
    os.nice(10)  # a late result costs little, a late setpoint much
    while True:
        request: SlowWork = from_frames(SlowWork, channel.recv_multipart())
        channel.send_multipart(to_frames(result_of(mission, request)))


if __name__ == "__main__":
    _serve()
