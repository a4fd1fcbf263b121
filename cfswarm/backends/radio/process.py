"""The link process: keeps every drone fed with setpoints, and lands them if the station fails."""

import gc
import logging
import math
import os
import signal
import sys
import threading
import time
import traceback
from dataclasses import replace

import numpy as np
import zmq

from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.drone import Drone, connect_drone
from cfswarm.backends.radio import wire
from cfswarm.backends.radio.streamer import DronePilot, Pilot
from cfswarm.backends.workers import Station, drain, has_message, offer

_CHORES_PERIOD = 0.02  # s


class Connector:
    """Connects to every drone at once, each in a thread that may never return."""

    def __init__(self, targets: list[dict]):
        self.links: list[CrtpLink] = []
        self._give_up = time.monotonic() + wire.CONNECT_LIMIT
        self._reports = [wire.LinkReport() for _ in targets]
        self._results: dict[int, Drone | None] = {}
        for index, target in enumerate(targets):
            threading.Thread(target=self._connect, args=(index, target), daemon=True).start()

    def drones(self) -> dict[int, Drone]:
        return {index: drone for index, drone in self._results.copy().items() if drone}

    def is_finished(self, now: float) -> bool:
        return len(self._results) == len(self._reports) or now > self._give_up

    def reports(self, connected: dict[int, Drone]) -> list[wire.LinkReport]:
        late = f"not ready within {wire.CONNECT_LIMIT:g} s"
        return [
            report
            if index in connected or report.failure
            else replace(wire.LinkReport(), failure=late, timed_out=True)
            for index, report in enumerate(self._reports)
        ]

    def _connect(self, index: int, target: dict) -> None:
        report, drone = self._reports[index], None
        try:
            if target["uri"] is None:
                report.failure = "not tried"
            else:
                drone = connect_drone(target["uri"], target["params"], report, self.links.append)
        except Exception as error:
            report.failure = f"unexpected {error!r}"
        self._results[index] = drone


class LinkProcess:
    def __init__(self, station: Station):
        self._station = station
        self._setpoints = station.connect("setpoints", zmq.PULL)
        self._status = station.connect("status", zmq.PUSH, sndhwm=16)
        self._report = station.connect("report", zmq.PUSH)
        self._count = len(station.settings["drones"])
        # No faster than the flight, for which the radio budget was checked.
        self._descent_period = max(1 / station.settings["rate"], 0.01)
        self._connector = Connector(station.settings["drones"])
        self._connecting = True
        self._drones: dict[int, Drone] = {}
        self._pilot = Pilot()
        self._signalled = False
        self.taken_over = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    def run(self) -> None:
        next_chores = time.monotonic()
        while True:
            wait = math.ceil((next_chores - time.monotonic()) * 1000)
            if has_message(self._setpoints, max(wait, 1)):
                self._read_setpoints()
                # Go back to waiting, which hands the interpreter to the sender threads.
                if time.monotonic() < next_chores + _CHORES_PERIOD:
                    continue
            now = time.monotonic()
            self._do_chores(now)
            period = self._descent_period if self._pilot.descending else _CHORES_PERIOD
            next_chores = max(next_chores + period, now)
            if self._pilot.can_leave(now):
                return

    def take_over(self) -> None:
        if not self._pilot.descending:
            self.taken_over = True
            self._pilot.take_over(time.monotonic())

    def close(self) -> None:
        closers = [threading.Thread(target=link.close) for link in self._connector.links]
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join()

    def _on_signal(self, number: int, frame: object) -> None:
        self._signalled = True

    def _read_setpoints(self) -> None:
        messages = drain(self._setpoints)
        if newest := next((message for message in reversed(messages) if message), None):
            rows = np.frombuffer(newest).reshape(self._count, wire.SETPOINT_COLUMNS)
            self._pilot.obey(rows.tolist(), time.monotonic())
        if b"" in messages:
            self._pilot.take_over(time.monotonic())

    def _do_chores(self, now: float) -> None:
        if self._signalled or self._station.is_gone() or self._pilot.station_is_late(now):
            self._read_setpoints()  # if it was this process that stalled, they are waiting
            now = time.monotonic()
            if self._signalled or self._station.is_gone() or self._pilot.station_is_late(now):
                self.take_over()
        finished = self._connecting and self._connector.is_finished(now)
        if self._connecting and not self._pilot.descending:
            self._adopt_connected()
        for drone in self._drones.values():
            drone.update(now)
        self._pilot.tick(time.monotonic())
        offer(self._status, self._encode_status(now))
        if finished:
            self._connecting = False
            offer(self._report, wire.encode_reports(self._connector.reports(self._drones)))
            gc.freeze()  # so that no later collection has the tables and modules to walk

    def _adopt_connected(self) -> None:
        for index, drone in self._connector.drones().items():
            if index not in self._drones:
                self._drones[index] = drone
                self._pilot.drones[index] = DronePilot(drone)

    def _encode_status(self, now: float) -> bytes:
        rows = np.full((self._count, wire.STATUS_COLUMNS), np.nan)
        rows[:, wire.LINK_UP] = 0
        for index, drone in self._drones.items():
            rows[index] = (drone.telemetry.time, *drone.telemetry.values.values(), drone.is_up(now))
        return np.float64(self.taken_over).tobytes() + rows.tobytes()


def main() -> None:
    logging.disable()  # cflib's complaints come back as findings and as link state
    sys.setswitchinterval(0.001)
    station = Station()
    status = 1
    try:
        process = LinkProcess(station)
        try:
            process.run()
        except Exception:  # a fault of ours is no reason to drop the drones
            traceback.print_exc()
            process.take_over()
            process.run()
        process.close()
        status = wire.EXIT_TAKEN_OVER if process.taken_over else 0
    except Exception:
        traceback.print_exc()
    finally:
        station.remove_directory()
        os._exit(status)  # a driver's thread may be stuck for good


if __name__ == "__main__":
    main()
