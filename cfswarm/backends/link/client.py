"""The station's end of the link process and its standby."""

import json
import logging
import os
import signal
import socket
import time
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import zmq

from cfswarm.backends.firmware.extras import Extras
from cfswarm.backends.firmware.findings import DronePlan
from cfswarm.backends.firmware.reads import StationReads
from cfswarm.backends.firmware.report import LinkReport, decode_reports
from cfswarm.backends.link import wire
from cfswarm.backends.onboard.fixes import Fix
from cfswarm.backends.radio.budget import load_of
from cfswarm.backends.workers import Child, drain, has_message, make_socket, offer
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Notice, Reading, Telemetry
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.mission import Mission

_START_LIMIT = 10.0  # s for Python to start, on a busy machine
_SILENT_LIMIT = 1.0  # s without a status, after which the links count as down
_HUNG_AFTER = 0.3  # s without one in flight, after which the standby gets the links
_LONGEST_TICK = 0.06  # s; a longer wait was the station's own, or the whole machine's
_GOOD_ENDS = (0, wire.EXIT_TAKEN_OVER)

_logger = logging.getLogger("cfswarm")


class _Process:
    def __init__(self, context: zmq.Context, module: str, settings: dict[str, Any], pipe: int):
        self.orders = make_socket(context, zmq.PUSH)
        self.status = make_socket(context, zmq.PULL, conflate=1)
        self.reports = make_socket(context, zmq.PULL)
        self.fixes = make_socket(context, zmq.PULL, rcvhwm=64)
        sockets = {name: getattr(self, name) for name in ("orders", "status", "reports", "fixes")}
        self.worker = Child(module, {**settings, "pipe": pipe}, sockets, inherited=(pipe,))

    def wait_until_ready(self) -> bytes | str:
        """Its message, or why it gave none. It may take as long as its status keeps coming."""
        give_up = time.monotonic() + _START_LIMIT
        while not has_message(self.reports, 50):
            if drain(self.status):
                give_up = time.monotonic() + _START_LIMIT
            if self.worker.exit_status() is not None:
                return f"ended early: {self.worker.last_words() or 'no message'}"
            if time.monotonic() > give_up:
                os.kill(self.worker.pid, signal.SIGKILL)
                return "hangs"
        self.worker.remove_directory()
        return self.reports.recv().removeprefix(wire.READY)


class LinkClient:
    def __init__(self, plans: Mapping[str, DronePlan], mission: Mission):
        self.taken_over = False  # a blind descent has begun
        self.replaced = False  # the standby has the links
        variables, drones = mission.firmware_log.variables, mission.drones
        self._status_type = wire.status_type(len(plans), len(variables))
        self._variables = np.full((len(plans), len(variables)), np.nan)
        self._light: list[list[int]] = []
        self._drones = np.array([wire.DroneStatus()] * len(plans), wire.DRONE_STATUS)
        self._orders = np.zeros(len(plans), wire.ORDER)
        self._silence, self._last_look = 0.0, time.monotonic()
        self._has_standby = False
        self._reads = StationReads(len(plans))
        settings = {
            "drones": {name: drone.model_dump(mode="json") for name, drone in drones.items()},
            "names": list(plans),
            "uris": {name: plan.uri for name, plan in plans.items() if plan.uri},
            "params": {name: plan.params for name, plan in plans.items()},
            "radio": mission.radio.model_dump(exclude={"on_link_loss"}),
            "load": load_of(mission),
            "lands_itself": mission.radio.on_link_loss == "land",
            "onboard": {n: d.accuracy for n, d in drones.items() if d.tracking == "onboard"},
            "extras": {name: Extras.of(mission, name) for name in plans},
            "variables": variables,
        }
        self._context = context = zmq.Context()
        read_end, write_end = (end.detach() for end in socket.socketpair())  # to carry claims
        try:
            self._link = _Process(context, "cfswarm.backends.link.process", settings, write_end)
            self._standby = _Process(context, "cfswarm.backends.link.standby", settings, read_end)
        finally:
            os.close(read_end)
            os.close(write_end)

    @property
    def _active(self) -> _Process:
        return self._standby if self.replaced else self._link

    @property
    def motors_on(self) -> bool:
        return bool(self._orders["thrust"].any())

    def wait_for_reports(self) -> dict[str, LinkReport] | str:
        """A report for each drone that has a uri, or which process gave none, and why."""
        reports = self._link.wait_until_ready()
        if isinstance(reports, str):
            return f"the link process {reports}"
        if isinstance(failure := self._standby.wait_until_ready(), str):
            return f"the link's standby process {failure}"
        self._has_standby = offer(self._standby.orders, wire.HANDOVER + reports)
        drain(self._link.status)  # it may be from before the drones were connected
        has_message(self._link.status, 1000)
        return decode_reports(reports)

    def send(self, setpoints: Setpoints, commands_per_newton: Floats) -> None:
        wire.fill_orders(self._orders, setpoints, commands_per_newton)
        self._offer(wire.ORDERS + self._orders.tobytes())
        light = [] if setpoints.light is None else setpoints.light.tolist()
        reads = [(self._reads.add(name, time.monotonic()), name) for name in setpoints.reads]
        if (setpoints.params or reads or light != self._light) and not self._context.closed:
            self._light, writes = light, [astuple(write) for write in setpoints.params]
            offer(self._link.orders, wire.CUES + json.dumps([light, writes, reads]).encode())

    def telemetry(self) -> Telemetry:
        self._watch_link_process()
        for message in drain(self._active.status, limit=1):
            status = np.frombuffer(message, self._status_type)[0]
            self.taken_over |= bool(status["taken_over"])
            # Of a drone that is away, or that the standby has yet to hear, the last report stands.
            unheard = np.isnan(status["drones"]["time"]) & np.isfinite(self._drones["time"])
            self._drones = np.where(unheard, self._drones, status["drones"])
            self._drones["link_up"] &= status["drones"]["link_up"]
            self._drones["dongle_away"] = status["drones"]["dongle_away"]
            self._variables, self._silence = status["variables"].copy(), 0.0
        exit_status = self._active.worker.exit_status()
        self.taken_over |= exit_status == wire.EXIT_TAKEN_OVER
        alive = exit_status is None and self._silence < _SILENT_LIMIT
        drones = self._drones
        return Telemetry(
            time=drones["time"].copy(),
            battery=drones["battery"].copy(),
            supervisor=drones["supervisor"].copy(),
            tilt=np.column_stack((drones["roll"], drones["pitch"])),
            link_up=drones["link_up"] & alive,
            heard=drones["heard"].copy(),
            dongle_away=drones["dongle_away"].copy(),
            variables=self._variables if self._variables.size else None,
            accelerometer=drones["accelerometer"].copy(),
            barometer=drones["barometer"].copy(),
        )

    def fixes(self) -> list[tuple[int, Fix]]:
        """The drones' reports of their own poses since the last call, each with its drone."""
        messages = drain(self._active.fixes)
        rows = np.frombuffer(b"".join(messages), wire.FIX).tolist()
        return [(drone, Fix(*fix)) for drone, fix in rows]

    def notices(self) -> tuple[Notice, ...]:
        notices = self._read_reports(self._active)
        if self._has_standby and self._standby.worker.exit_status() not in (None, *_GOOD_ENDS):
            self._has_standby = False
            message = "the link's standby process has died: nothing can replace the link process"
            notices.append(Notice("standby_lost", message))
        return tuple(notices)

    def readings(self) -> tuple[Reading, ...]:
        """Those that came with the last `notices`, and those that are overdue."""
        return self._reads.take(time.monotonic())

    def close(self, patience: float) -> None:
        """Wait up to `patience` seconds while the processes end the flight. If this wait is
        interrupted, they carry on alone."""
        processes = (self._link, self._standby)
        try:
            # In line with the setpoints, so that it cannot overtake the last of them.
            if self._offer(wire.CLOSING):
                self._active.worker.exit_status(wait=0.5)
        finally:
            for process in processes:
                process.worker.hang_up()
        for process in processes:
            status = process.worker.exit_status(wait=patience)
            if status == 1:
                _logger.error("link process: %s", process.worker.last_words())
            for notice in self._read_reports(process):
                _logger.warning("%s", notice.message)
            process.worker.kill()
            if status in _GOOD_ENDS:
                patience = 0.0  # the standby has nothing left to do
        self._context.destroy()

    def _read_reports(self, process: _Process) -> list[Notice]:
        notices = []
        for message in drain(process.reports):
            if message.startswith(wire.NOTICE):
                notices.append(Notice(**json.loads(message[1:])))
            elif message.startswith(wire.READING):
                number, values = json.loads(message[1:])
                self._reads.answer(number, values, time.monotonic())
            elif message.startswith(wire.CHANGE) and process is self._link:
                offer(self._standby.orders, message)
        return notices

    def _offer(self, message: bytes) -> bool:
        if self._context.closed:
            return False
        return any([offer(self._link.orders, message), offer(self._standby.orders, message)])

    def _watch_link_process(self) -> None:
        now = time.monotonic()
        self._silence += min(now - self._last_look, _LONGEST_TICK)
        self._last_look = now
        if self.replaced or not self._has_standby:
            return
        status = self._link.worker.exit_status()
        hangs = (
            self._silence > _HUNG_AFTER and self.motors_on and not has_message(self._link.status)
        )
        if status is None and hangs:
            os.kill(self._link.worker.pid, signal.SIGKILL)  # only then does it let the dongle go
        elif status is not None and status not in _GOOD_ENDS:
            self.replaced, self._silence = True, 0.0
