"""The loop that keeps every drone fed with setpoints, and lands them if the station fails.

The link process runs it. So does the standby, if the link process dies.
"""

import json
import logging
import math
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import asdict
from typing import NoReturn

import numpy as np
import zmq

from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.high_level import hand_back
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.link import wire
from cfswarm.backends.link.streamer import Streamer
from cfswarm.backends.workers import Parent, drain, has_message, offer, take_real_time_priority
from cfswarm.core.observation import Notice
from cfswarm.mission.schema.uri import parse_radio_uri

CHORES_PERIOD = 0.02  # s
_DESCENT_PERIOD = 0.01  # s; where the dongle carries less, the newest setpoint replaces the old
_FIX_WAIT = 2  # ms for which a drone's pose may lie unread
_LAST_WRITES = 1.0  # s
_GIL_SLICE = 0.0002  # s that the dongle's thread may be kept waiting


class Session:
    def __init__(self, station: Parent):
        self.station = station
        self.taken_over = False  # it ends the flight without having been asked to
        self.signalled = False
        self.on_descent: Callable[[], None] = lambda: None
        self._names: list[str] = station.settings["names"]
        self._variables: list[str] = station.settings["variables"]
        self._status_type = wire.status_type(len(self._names), len(self._variables))
        self._orders = station.connect("orders", zmq.PULL)
        self._status = station.connect("status", zmq.PUSH, sndhwm=16)
        self._reports = station.connect("reports", zmq.PUSH)
        self._fixes = station.connect("fixes", zmq.PUSH, sndhwm=64)
        self._dongle_failures: dict[int, int] = {}  # those that the station has been told of
        self.adopt(Links({}), {})
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    @property
    def is_ending(self) -> bool:
        return self.signalled or self._streamer.descending or self.station.is_gone()

    def adopt(self, links: Links, drones: dict[str, DroneLink]) -> None:
        self._links, self._drones, self._streamer = links, drones, Streamer(drones)
        self._reporters = {
            self._names.index(name): drone
            for name, drone in drones.items()
            if drone.report.positioning
        }

    def tell(self, kind: bytes, content: bytes = b"") -> None:
        offer(self._reports, kind + content)

    def read_orders(self, on_handover: Callable[[bytes], None] = lambda reports: None) -> None:
        """Of the setpoints that are waiting, only the newest count."""
        messages = drain(self._orders)
        newest = {message[:1]: message[1:] for message in messages}
        if wire.HANDOVER in newest:
            on_handover(newest[wire.HANDOVER])
        if wire.ORDERS in newest:
            orders = zip(self._names, wire.decode_orders(newest[wire.ORDERS]), strict=True)
            self._streamer.obey(dict(orders), time.monotonic())
        for message in messages if wire.CUES in newest else ():
            if message.startswith(wire.CUES):
                self._take_cues(*json.loads(message[1:]))
        if wire.CLOSING in newest:
            self._streamer.take_over(time.monotonic())

    def send_status(self, now: float) -> None:
        rows = [self._drone_status(self._drones.get(name), now) for name in self._names]
        logged = np.full((len(rows), len(self._variables)), np.nan)
        for name, drone in self._drones.items() if self._variables else ():
            logged[self._names.index(name)] = drone.extra_log.values(self._variables)
        offer(self._status, np.array((self.taken_over, rows, logged), self._status_type).tobytes())

    def take_over(self) -> None:
        if not self._streamer.descending:
            self.taken_over = True
            self._streamer.take_over(time.monotonic())
            self.on_descent()

    def follow_descent(self) -> None:
        """For the standby, whose links are closed: keep up with a blind descent."""
        self._streamer.tick(time.monotonic())

    def run(self) -> None:
        """Until all drones are down, and will not lock when the setpoints end."""
        try:
            self._serve()
        except Exception:  # a fault of ours is no reason to drop the drones
            traceback.print_exc()
            self.take_over()
            self._serve()

    def close(self) -> None:
        """Leave the drones as they were found."""

        def restore(name: str) -> None:
            link = self._links[name]
            self._drones[name].params.finish(_LAST_WRITES)
            link.flush(0.3)  # the last setpoint
            hand_back(link, self._drones[name].report)

        left = self._links.for_each(restore, self._drones).errors
        for name in left:
            kept = _kept(self._drones[name].report)
            self._notify("params_left", f"{name} does not answer, so it keeps our {kept}")
        self._links.close()
        time.sleep(0.02 * bool(left))  # for ZeroMQ to send those

    def _take_cues(self, light: list[list[int]], writes: list[tuple[int, str, float]]) -> None:
        drones = [self._drones.get(name) for name in self._names]
        for index, name, value in writes:
            if drone := drones[index]:
                drone.params.set(name, value)
        for drone, rgb in zip(drones, light, strict=False):
            if drone:
                drone.params.show(rgb)

    def _on_signal(self, number: int, frame: object) -> None:
        self.signalled = True

    def _serve(self) -> None:
        next_chores = time.monotonic()
        while True:
            self._send_fixes()
            wait = math.ceil((next_chores - time.monotonic()) * 1000)
            if has_message(self._orders, max(min(wait, _FIX_WAIT) if self._reporters else wait, 1)):
                self.read_orders()
                # Go back to waiting, which hands the interpreter to the dongle's thread.
                if time.monotonic() < next_chores + CHORES_PERIOD:
                    continue
            elif self._reporters and time.monotonic() < next_chores:
                continue
            now = time.monotonic()
            self._do_chores(now)
            period = _DESCENT_PERIOD if self._streamer.descending else CHORES_PERIOD
            next_chores = max(next_chores + period, now)
            if self._streamer.can_leave(now):
                return

    def _send_fixes(self) -> None:
        rows = []
        for index, drone in self._reporters.items():
            drone.link.receive()
            while drone.telemetry.fixes:
                rows.append((index, drone.telemetry.fixes.popleft()))
        if rows:
            offer(self._fixes, np.array(rows, wire.FIX).tobytes())

    def _do_chores(self, now: float) -> None:
        if self._must_take_over():
            self.read_orders()  # if it was this process that stalled, they are waiting
            if self._must_take_over():
                self.take_over()
        for drone in self._drones.values():
            drone.telemetry.update(now)
        self._streamer.tick(time.monotonic())
        for name, drone in self._drones.items():
            drone.extra_log.update(now)
            drone.params.update(now)
            for notice in drone.params.complaints.take(name):
                self._notify(notice.kind, notice.message)
        self._report_dongles()
        self.send_status(now)

    def _must_take_over(self) -> bool:
        return self.is_ending or self._streamer.station_is_late(time.monotonic())

    def _report_dongles(self) -> None:
        for link in self._links.values():
            dongle = link.scheduler
            if dongle and dongle.failures > self._dongle_failures.get(dongle.index, 0):
                self._dongle_failures[dongle.index] = dongle.failures
                cause = f"a USB transfer to radio dongle {dongle.index} failed"
                self._notify("usb_error", f"{cause} ({dongle.last_failure}): opening it again")

    def _notify(self, kind: str, message: str) -> None:
        self.tell(wire.NOTICE, json.dumps(asdict(Notice(kind, message))).encode())

    @staticmethod
    def _drone_status(drone: DroneLink | None, now: float) -> wire.DroneStatus:
        if drone is None:
            return wire.DroneStatus()
        telemetry, dongle = drone.telemetry, drone.link.scheduler
        return wire.DroneStatus(
            time=telemetry.time,
            heard=drone.link.heard_at,
            battery=telemetry.value("battery"),
            supervisor=-1 if telemetry.supervisor is None else telemetry.supervisor,
            roll=telemetry.value("roll"),
            pitch=telemetry.value("pitch"),
            link_up=drone.is_up(now),
            dongle_away=dongle is not None and dongle.away,
            accelerometer=telemetry.value("accelerometer"),
            barometer=telemetry.value("barometer"),
        )


def _kept(report: LinkReport) -> str:
    if report.trajectory_memory is None:
        return ", ".join(report.params_undo)
    return "gains for landing by itself: restart it before any other software flies it"


def run_process(work: Callable[[Session], None]) -> NoReturn:
    logging.disable()  # cflib's complaints come back as findings and as link state
    sys.setswitchinterval(_GIL_SLICE)
    station = Parent()
    # A dongle idles while any thread on the way to it waits for a core, ZeroMQ's included.
    # cflib's driver gets no priority, because it spins when USB fails.
    on_radio = any(map(parse_radio_uri, station.settings["uris"].values()))
    if on_radio and station.settings["radio"]["driver"] != "cflib":
        take_real_time_priority()
    status = 1
    try:
        session = Session(station)
        work(session)
        status = wire.EXIT_TAKEN_OVER if session.taken_over else 0
    except Exception:
        traceback.print_exc()
    finally:
        station.remove_directory()
        os._exit(status)  # a driver's thread may be stuck for good
