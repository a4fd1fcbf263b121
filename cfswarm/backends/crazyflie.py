"""The backend that flies real Crazyflies, through a mocap process and a link process.

Both libraries can block without limit, so neither is ever loaded in the station's process.
"""

import math
import time

import numpy as np

from cfswarm.backends.firmware.findings import dongle_findings, drone_findings, plan_drone
from cfswarm.backends.pacing import Pacer
from cfswarm.backends.radio import wire
from cfswarm.backends.radio.client import LinkClient
from cfswarm.backends.radio.streamer import longest_exit
from cfswarm.backends.tracking.client import MocapClient
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Connection, DroneInfo, Observation, PoseFrame
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND
from cfswarm.mission.schema.mission import Mission

_IDLE_AFTER = 0.25  # s between observations, with motors off, that is a pause and not a miss
_OLDEST_FRAME = 1.0  # s


class CrazyflieBackend:
    simulated = False

    def __init__(self, mission: Mission, seed: int = 0):
        self._mission = mission
        self._pacer = Pacer(mission.control.rate)
        self._mocap: MocapClient | None = None
        self._links: LinkClient | None = None
        count = len(mission.drones)
        self._commands_per_newton = np.zeros(count)
        self._rows = np.zeros((count, wire.SETPOINT_COLUMNS))
        self._stopped = np.zeros(count, dtype=bool)
        self._last_observed = -math.inf

    @property
    def pids(self) -> dict[str, int]:
        """The processes that this backend started: `mocap` and `link`."""
        clients = {"mocap": self._mocap, "link": self._links}
        return {name: client.worker.pid for name, client in clients.items() if client}

    def connect(self) -> Connection:
        self.close()
        try:
            return self._connect()
        except BaseException:
            self.close()
            raise

    def observe(self) -> Observation:
        if self._links is None:
            raise RuntimeError("the backend is not connected")
        telemetry = self._links.telemetry()  # before the wait, to be off the frame's path
        frames = self._receive(0.0)
        now = time.monotonic()
        if now - self._last_observed > _IDLE_AFTER and not self._rows[:, wire.THRUST].any():
            self._pacer.restart(now)
        while (wait := self._pacer.fire_time() - time.monotonic()) > 0:
            frames += self._receive(wait)
        now = self._last_observed = time.monotonic()
        return Observation(
            time=now,
            frames=[frame for frame in frames if now - frame.time < _OLDEST_FRAME],
            telemetry=telemetry,
            missed_ticks=self._pacer.fire(now),
            stream_names=self._mocap.names if self._mocap else (),
            taken_over=self._links.taken_over,
        )

    def send(self, setpoints: Setpoints) -> None:
        if self._links is None:
            return
        self._stopped |= setpoints.stop  # the link process reads only the newest message
        rows = self._rows
        rows[:, wire.ROLL] = setpoints.roll
        rows[:, wire.PITCH] = setpoints.pitch
        rows[:, wire.YAW_RATE] = setpoints.yaw_rate
        rows[:, wire.THRUST] = setpoints.thrust * self._commands_per_newton
        rows[:, wire.ARM] = setpoints.arm
        rows[:, wire.STOP] = self._stopped
        rows[:, wire.LAST_KNOWN :] = setpoints.last_known
        rows[:, wire.LAST_KNOWN] *= self._commands_per_newton
        self._links.send(rows)

    def close(self) -> None:
        mocap, self._mocap = self._mocap, None
        try:
            if self._links:
                arena = self._mission.arena
                self._links.close(patience=longest_exit(arena.max[2] - arena.min[2]))
                self._links = None
        finally:
            if mocap:
                mocap.close()

    def _connect(self) -> Connection:
        mission = self._mission
        plans = {name: plan_drone(name, drone) for name, drone in mission.drones.items()}
        self._rows[:] = 0
        self._stopped[:] = False
        targets = [(uri, params) for uri, params, _ in plans.values()]
        self._links = LinkClient(targets, mission.control.rate)
        findings = self._connect_mocap()
        reports = self._links.wait_for_reports()
        if isinstance(reports, str):
            mend = "check that cflib is installed and loads, and replug the dongles"
            findings.append(Finding(None, f"the link process {reports}", mend))
            return Connection((DroneInfo(connected=False),) * len(plans), tuple(findings))
        findings += dongle_findings(mission.drones, reports)
        for index, (name, drone) in enumerate(mission.drones.items()):
            uri, params, refused = plans[name]
            findings += refused
            if uri is not None:
                findings += drone_findings(name, drone, params, reports[index])
            full_scale = drone.airframe.full_scale_thrust(reports[index].release)
            self._commands_per_newton[index] = FULL_SCALE_COMMAND / full_scale
        infos = (DroneInfo(not r.failure, r.release, r.device, r.protocol) for r in reports)
        return Connection(tuple(infos), tuple(findings))

    def _connect_mocap(self) -> list[Finding]:
        if self._mission.mocap is None:
            mend = "add one to the mission or its lab file; to rehearse with no lab, use --sim"
            return [Finding(None, "the mission has no mocap section", mend)]
        self._mocap = MocapClient(
            self._mission.mocap, self._mission.streamed_bodies, self._mission.tracks_markers
        )
        finding = self._mocap.wait_for_stream()
        return [finding] if finding else []

    def _receive(self, wait: float) -> list[PoseFrame]:
        if self._mocap is None:
            time.sleep(wait)
            return []
        frames = self._mocap.receive(wait)
        for frame in frames:
            self._pacer.saw_frame(frame.time)
        return frames
