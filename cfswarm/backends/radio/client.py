"""The station's end of the link process."""

import logging
import time

import numpy as np
import zmq

from cfswarm.backends.radio import wire
from cfswarm.backends.workers import Worker, drain, make_socket, offer
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Telemetry

_START_LIMIT = 4.0  # s for Python to start, on a busy machine
_SILENT_LIMIT = 1.0  # s without a status, after which the process counts as hung


class LinkClient:
    def __init__(self, targets: list[tuple[str | None, dict[str, float]]], rate: float):
        """Each target is an address, or None to leave that drone out, and its parameters."""
        self.taken_over = False
        self._count = len(targets)
        self._rows = np.full((self._count, wire.STATUS_COLUMNS), np.nan)
        self._last_status = time.monotonic()
        self._give_up = time.monotonic() + _START_LIMIT + wire.CONNECT_LIMIT
        self._context = zmq.Context()
        self._setpoints = make_socket(self._context, zmq.PUSH)
        self._status = make_socket(self._context, zmq.PULL, conflate=1)
        self._report = make_socket(self._context, zmq.PULL)
        self.worker = Worker(
            "cfswarm.backends.radio.process",
            {"drones": [{"uri": uri, "params": params} for uri, params in targets], "rate": rate},
            {"setpoints": self._setpoints, "status": self._status, "report": self._report},
        )

    def wait_for_reports(self) -> list[wire.LinkReport] | str:
        """A report for each drone, or why the process gave none."""
        while not self._report.poll(50):
            if self.worker.exit_status() is not None:
                return f"ended early: {self.worker.last_words() or 'no message'}"
            if time.monotonic() > self._give_up:
                self.worker.kill()
                return "hangs"
        self.worker.remove_directory()
        return wire.decode_reports(self._report.recv())

    def send(self, rows: Floats) -> None:
        if not self._setpoints.closed:
            offer(self._setpoints, rows.tobytes())

    def telemetry(self) -> Telemetry:
        now = time.monotonic()
        for message in drain(self._status, limit=1):
            numbers = np.frombuffer(message)
            self.taken_over |= bool(numbers[0])
            self._rows = numbers[1:].reshape(self._count, wire.STATUS_COLUMNS)
            self._last_status = now
        exit_status = self.worker.exit_status()
        self.taken_over |= exit_status == wire.EXIT_TAKEN_OVER
        alive = exit_status is None and now - self._last_status < _SILENT_LIMIT
        rows = self._rows
        bits = rows[:, wire.SUPERVISOR]
        return Telemetry(
            time=rows[:, wire.TIME].copy(),
            battery=rows[:, wire.BATTERY].copy(),
            supervisor=np.where(np.isfinite(bits), bits, -1).astype(np.int64),
            tilt=rows[:, wire.OWN_ROLL : wire.OWN_PITCH + 1].copy(),
            link_up=(rows[:, wire.LINK_UP] == 1) & alive,
        )

    def close(self, patience: float) -> None:
        """Wait up to `patience` seconds while the process ends the flight. If this wait is
        interrupted, the process carries on alone."""
        try:
            # In line with the setpoints, so that it cannot overtake the last of them.
            if offer(self._setpoints, b""):
                self.worker.exit_status(wait=0.5)
        finally:
            self.worker.hang_up()
        status = self.worker.exit_status(wait=patience)
        if status == 1:
            logging.getLogger(__name__).error("link process: %s", self.worker.last_words())
        self.worker.kill()
        self._context.destroy()
