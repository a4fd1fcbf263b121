"""The backend that flies real Crazyflies, through a mocap process and a link process.

Both libraries can block without limit, so neither is ever loaded in the station's process.
"""

import math
import time

import numpy as np

from cfswarm.backends.firmware.findings import (
    dongle_findings,
    drone_findings,
    measured_rounds,
    plan_drone,
)
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.trajectory import landing_itself
from cfswarm.backends.link.client import LinkClient
from cfswarm.backends.link.streamer import longest_exit
from cfswarm.backends.onboard.fixes import pose_frame
from cfswarm.backends.onboard.systems import accuracy_of
from cfswarm.backends.pacing import Pacer
from cfswarm.backends.radio.budget import check_rounds, load_of, update_advice
from cfswarm.backends.radio.rounds import carried_rate
from cfswarm.backends.tracking.client import MocapClient
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Connection, DroneInfo, Observation, PoseFrame
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.planning.tracked import missing_mocap
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND
from cfswarm.mission.schema.mission import Mission

_IDLE_AFTER = 0.25  # s between observations, with motors off, that is a pause and not a miss
_STALL = 0.08  # s between observations; the lowest control rate takes less
_CATCH_UP = 0.003  # s for ZeroMQ's thread, which may have stalled too, to fetch what waits
_OLDEST_FRAME = 1.0  # s


class CrazyflieBackend:
    simulated = False

    def __init__(self, mission: Mission, seed: int = 0):
        self._mission = mission
        self._pacer = Pacer(mission.control.rate)
        self._mocap: MocapClient | None = None
        self._links: LinkClient | None = None
        self._commands_per_newton = np.zeros(len(mission.drones))
        self._last_observed = -math.inf
        self._bodies = len(mission.bodies)
        self._reporters: dict[int, tuple[str, float]] = {}  # by drone: its system and accuracy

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
        # Before the wait, to be off the frame's path.
        telemetry, notices = self._links.telemetry(), self._links.notices()
        readings = self._links.readings()
        frames = self._receive(0.0)
        now = time.monotonic()
        if now - self._last_observed > _IDLE_AFTER and not self._links.motors_on:
            self._pacer.restart(now)
        while (wait := self._pacer.fire_time() - time.monotonic()) > 0:
            frames += self._receive(wait)
        if time.monotonic() - self._last_observed > _STALL:
            # What was read has aged here, and must not pass for silence of the drones or cameras.
            time.sleep(_CATCH_UP)
            frames += self._receive(0.0)
            telemetry = self._links.telemetry()
        for drone, fix in self._links.fixes() if self._reporters else ():
            frames.append(pose_frame(fix, drone, self._bodies, *self._reporters[drone]))
        now = self._last_observed = time.monotonic()
        return Observation(
            time=now,
            frames=[frame for frame in frames if now - frame.time < _OLDEST_FRAME],
            telemetry=telemetry,
            missed_ticks=self._pacer.fire(now),
            stream_names=self._mocap.names if self._mocap else (),
            taken_over=self._links.taken_over,
            link_replaced=self._links.replaced,
            notices=notices + (self._mocap.notices() if self._mocap else ()),
            readings=readings,
        )

    def send(self, setpoints: Setpoints) -> None:
        if self._links is not None:
            self._links.send(setpoints, self._commands_per_newton)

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
        self._links, self._reporters = LinkClient(plans, mission), {}
        findings = self._connect_mocap() if mission.needs_mocap else []
        reports = self._links.wait_for_reports()
        if isinstance(reports, str):
            mend = "check that cflib is installed and loads, and replug the dongles"
            findings.append(Finding(None, reports, mend))
            return Connection((DroneInfo(connected=False),) * len(plans), tuple(findings))
        findings += dongle_findings(reports)
        rounds = measured_rounds(reports, load_of(mission))
        delays = {name: each.delay(name) for each in rounds for name in each.uris}
        infos = []
        for index, (name, drone) in enumerate(mission.drones.items()):
            findings += plans[name].refusals
            report = reports.get(name, LinkReport(failure="not tried"))
            if name in reports:
                findings += drone_findings(name, drone, plans[name].params, report)
            full_scale = drone.airframe.full_scale_thrust(report.release)
            self._commands_per_newton[index] = FULL_SCALE_COMMAND / full_scale
            accuracy = 0.0
            if report.positioning:
                accuracy = accuracy_of(report.positioning, drone.accuracy)
                self._reporters[index] = report.positioning, accuracy
            info = DroneInfo(
                connected=not report.failure,
                firmware=report.release,
                device=report.device,
                protocol=report.protocol,
                delay=delays.get(name, 0.0),
                accuracy=accuracy,
                link_quality=report.link_quality,
            )
            infos.append(landing_itself(info) if mission.radio.on_link_loss == "land" else info)
        findings += check_rounds(mission, rounds)
        for each in rounds if mission.radio.driver != "cflib" else ():
            findings += update_advice(each, reports[min(each.uris)].dongle_model)
        radio_rate = carried_rate(rounds)
        self._pacer = Pacer(mission.at_radio_rate(radio_rate).control.rate, radio_rate)
        self._pacer.restart(time.monotonic())  # in case thrust is sent before any observation
        return Connection(tuple(infos), tuple(findings), radio_rate)

    def _connect_mocap(self) -> list[Finding]:
        if self._mission.mocap is None:
            return missing_mocap(self._mission)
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
