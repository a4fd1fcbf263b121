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
from typing import Any, NoReturn

import numpy as np
import zmq

from cfswarm.backends.firmware.connect import Wishes
from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.extras import Extras
from cfswarm.backends.firmware.high_level import hand_back
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.firmware.reads import Answer, LinkReads
from cfswarm.backends.firmware.report import LinkReport, decode_reports, encode_reports
from cfswarm.backends.link import wire
from cfswarm.backends.link.attendance import Attendance
from cfswarm.backends.workers import Parent, drain, has_message, offer, take_real_time_priority
from cfswarm.core.observation import Notice
from cfswarm.mission.schema.mission import Drone
from cfswarm.mission.schema.uri import parse_radio_uri

CHORES_PERIOD = 0.02  # s
_DESCENT_PERIOD = 0.01  # s; where the dongle carries less, the newest setpoint replaces the old
_FIX_WAIT = 2  # ms for which a drone's pose may lie unread
_LAST_WRITES = 1.0  # s
_LAST_CONNECTING = 2.0  # s for a drone that is being connected again to get its parameters back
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
        self._plans = {name: _plan(station.settings, name) for name in station.settings["uris"]}
        self._reads = LinkReads()
        self._light: dict[str, list[int]] = {}  # the station sends it only when it changes
        self.adopt(Links({}), {})
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    @property
    def is_ending(self) -> bool:
        return self.signalled or self._streamer.descending or self.station.is_gone()

    def adopt(self, links: Links, drones: dict[str, DroneLink]) -> None:
        self._links, self._attendance = links, Attendance(drones, self._plans, self._on_change)
        self._drones, self._streamer = self._attendance.present, self._attendance.streamer
        self._reporters = {
            name: self._names.index(name)
            for name, drone in drones.items()
            if drone.report.positioning
        }

    @property
    def links_in_use(self) -> list[CrtpLink]:
        return [drone.link for drone in self._drones.values()]

    def tell(self, kind: bytes, content: bytes = b"") -> None:
        offer(self._reports, kind + content)

    def read_orders(self, on_handover: Callable[[bytes], None] = lambda reports: None) -> None:
        """Of the setpoints that are waiting, only the newest count."""
        messages = drain(self._orders)
        newest = {message[:1]: message[1:] for message in messages}
        if wire.HANDOVER in newest:
            on_handover(newest[wire.HANDOVER])
        for message in messages if wire.CHANGE in newest else ():
            if message.startswith(wire.CHANGE):
                self._follow(decode_reports(message[1:]))
        if wire.ORDERS in newest:
            orders = zip(self._names, wire.decode_orders(newest[wire.ORDERS]), strict=True)
            self._streamer.obey(dict(orders), time.monotonic())
        for message in messages if wire.CUES in newest else ():
            if message.startswith(wire.CUES):
                self._take_cues(*json.loads(message[1:]))
        if wire.CLOSING in newest:
            self._streamer.take_over(time.monotonic())

    def send_status(self, now: float) -> None:
        rows = [self._drone_status(name, now) for name in self._names]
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

        left = self._attendance.finish(_LAST_CONNECTING)
        for name in self._links.for_each(restore, self._drones).errors:
            left[name] = self._drones[name].report
        for name, report in left.items():
            if kept := _kept(report):
                cause = f"{name} does not answer, so unless it was switched off it keeps our {kept}"
                self._notify("params_left", cause)
        self._links.close()
        time.sleep(0.02 * bool(left))  # for ZeroMQ to send those

    def _on_change(self, name: str, report: LinkReport) -> None:
        self.tell(wire.CHANGE, encode_reports({name: report}))
        if name in self._drones and name in self._light:
            self._drones[name].params.show(self._light[name])

    def _follow(self, reports: dict[str, LinkReport]) -> None:
        """For the standby: what the link process has told of a drone that left or came back."""
        for name, report in reports.items():
            self._links[name].listeners.clear()
            if not report.failure:
                drone = DroneLink(self._links[name], report)
                self._attendance.regain(name, drone, time.monotonic())
            elif name in self._drones:
                self._attendance.lose(name, time.monotonic())

    def _take_cues(
        self,
        light: list[list[int]],
        writes: list[tuple[int, str, float]],
        reads: list[tuple[int, str]],
    ) -> None:
        self._light = dict(zip(self._names, light, strict=False))
        drones = [self._drones.get(name) for name in self._names]
        for index, name, value in writes:
            if drone := drones[index]:
                drone.params.set(name, value)
        for drone, rgb in zip(drones, light, strict=False):
            if drone:
                drone.params.show(rgb)
        for number, name in reads:
            answers = [d.params.read(name) if d else Answer(is_final=True) for d in drones]
            self._reads.add(number, answers, time.monotonic())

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
        for name, index in self._reporters.items():
            if drone := self._drones.get(name):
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
        for notice in self._attendance.update(now):
            self._notify(notice.kind, notice.message)
        self._streamer.tick(time.monotonic())
        for name, drone in self._drones.items():
            drone.extra_log.update(now)
            drone.params.update(now)
            for notice in drone.params.complaints.take(name):
                self._notify(notice.kind, notice.message)
        for reading in self._reads.finished(now):
            self.tell(wire.READING, json.dumps(reading).encode())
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

    def _drone_status(self, name: str, now: float) -> wire.DroneStatus:
        drone, link = self._drones.get(name), self._links.get(name)
        dongle_away = bool(link and (dongle := link.scheduler) and dongle.away)
        if drone is None:
            return wire.DroneStatus(dongle_away=dongle_away)
        telemetry = drone.telemetry
        return wire.DroneStatus(
            time=telemetry.time,
            heard=drone.link.heard_at,
            battery=telemetry.value("battery"),
            supervisor=-1 if telemetry.supervisor is None else telemetry.supervisor,
            roll=telemetry.value("roll"),
            pitch=telemetry.value("pitch"),
            link_up=drone.is_up(now),
            dongle_away=dongle_away,
            accelerometer=telemetry.value("accelerometer"),
            barometer=telemetry.value("barometer"),
        )


def _plan(settings: dict[str, Any], name: str) -> tuple[Drone, Wishes]:
    drone, extras = (
        Drone.model_validate(settings["drones"][name]),
        Extras(*settings["extras"][name]),
    )
    onboard, params = name in settings["onboard"], settings["params"][name]
    return drone, Wishes(params, onboard, drone.accuracy, extras, settings["lands_itself"])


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
