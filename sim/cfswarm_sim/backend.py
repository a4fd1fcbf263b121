"""The simulated lab as a `Backend`: in lockstep, and deterministic for a seed."""

import math
from dataclasses import replace

import numpy as np

from cfswarm.backends.firmware.findings import failure_finding, self_test_finding
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.returning import change_findings
from cfswarm.backends.firmware.trajectory import landing_itself
from cfswarm.backends.firmware.vehicle import BIG_QUAD_DECK, vehicle_findings
from cfswarm.backends.link.streamer import longest_exit
from cfswarm.backends.radio.budget import check_rounds
from cfswarm.backends.radio.reach import what_2_0_lacks
from cfswarm.backends.radio.rounds import carried_rate
from cfswarm.backends.tracking.convert import Converter
from cfswarm.backends.tracking.sources.records import SourceFrame
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.observation import (
    Connection,
    DroneInfo,
    Notice,
    Observation,
    PoseFrame,
    Reading,
    Telemetry,
)
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.control import LOWEST_RATE
from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.cameras import StreamFrame
from cfswarm_sim.extras import SimExtras
from cfswarm_sim.lab import FAILED_SELF_TEST, Lab
from cfswarm_sim.link import SimLink
from cfswarm_sim.parameters import Parameters
from cfswarm_sim.reports import Reports
from cfswarm_sim.returns import SimReturns

_BOOT = 0.3  # s that connecting takes
_TELEMETRY_PERIOD = 0.05  # s
_GIVE_UP = 1.0  # s of silence, after which the driver reports a link as down


class SimBackend:
    """In place of the mocap and link processes, it runs their `Converter` and `Streamer`."""

    simulated = True

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        self.lab = Lab(mission, seed)
        count = len(mission.drones)
        radio = self.lab.radio
        self._radio_rate = carried_rate(radio.rounds)
        self._period = 1 / mission.at_radio_rate(self._radio_rate).control.rate
        if not mission.sim.ideal:
            delays = {name: each.delay(name) for each in radio.rounds for name in each.uris}
            radio.turn_delay[:] = [delays.get(name, 0.0) for name in mission.drones]
        self._unplugged: set[int] = set()  # dongles
        self._origin, self._ticks = self.lab.time, 0
        self._connected = np.ones(count, dtype=bool)

        declared, bodies = self.lab.cameras.declared, mission.bodies
        self._body_count = len(bodies)
        self._misnamed = [i for i, name in enumerate(bodies) if self.lab.cameras.names[i] != name]
        self._stream_names: tuple[str, ...] = ()
        self._converter = Converter(declared, mission.streamed_bodies, mission.tracks_markers)
        if not mission.sim.mocap_noise:
            self._converter.decimals = 15
        self._link = SimLink(self.lab)
        self._reports = Reports(self.lab)
        self._extras = SimExtras(self.lab)
        self._returns = SimReturns(self.lab, self._link, self._reports, self._set_up_again)
        self._identities = [self._identify(i) for i in range(count)]
        self._notices: tuple[Notice, ...] = ()
        self._readings: tuple[Reading, ...] = ()

        never, unknown = np.full(count, np.nan), np.full(count, -1)
        self._telemetry = Telemetry(
            never, never.copy(), unknown, np.full((count, 2), np.nan), self._connected.copy()
        )
        self._next_report = 0.0

    def connect(self) -> Connection:
        lab, sim = self.lab, self.lab.mission.sim
        self._connected = lab.radio.alive.copy()
        infos = []
        findings = check_rounds(lab.mission, lab.radio.rounds)
        # A dongle that is too full only delays setpoints here, unless the poses need it too.
        if not (lab.mission.onboard and any(r.rate < LOWEST_RATE for r in lab.radio.rounds)):
            findings = [replace(finding, warning=True) for finding in findings]
        for i, name in enumerate(lab.mission.names):
            if refusal := self._refusal(i, name):
                self._connected[i] = False
                infos.append(DroneInfo(connected=False))
                findings.append(refusal)
                continue
            device, delay = lab.devices[i], lab.radio.turn_delay.item(i)
            info = DroneInfo(
                firmware=sim.firmware, device=device, protocol=sim.protocol, delay=delay
            )
            infos.append(landing_itself(info) if lab.mission.radio.on_link_loss == "land" else info)
            findings += self._set_up(i)
        self._link = SimLink(lab)
        self._returns = SimReturns(lab, self._link, self._reports, self._set_up_again)
        lab.advance(lab.time + _BOOT)
        findings += self._reports.connect([i for i in lab.positioning if self._connected[i]])
        infos = [replace(info, accuracy=self._reports.accuracy(i)) for i, info in enumerate(infos)]
        lab.cameras.deliver(lab.time)
        self._origin, self._ticks = lab.time, 0
        return Connection(tuple(infos), tuple(findings), self._radio_rate)

    def observe(self) -> Observation:
        lab = self.lab
        self._tick()
        missed = 0
        while lab.schedule.active and self._stalled():
            self._tick()
            missed += 1
        frames = [self._receive(frame) for frame in lab.cameras.deliver(lab.time)]
        frames += self._reports.receive(self._link.away)
        taken_over = self._link.descending
        seen = Observation(
            lab.time, frames, self._telemetry, missed, self._stream_names, taken_over, lab.truth()
        )
        if lab.schedule.active or self._unplugged:
            self._notices += self._usb_notices()
        seen.notices, self._notices = self._notices, ()
        seen.readings, self._readings = self._readings, ()
        if (variables := self._extras.variables(self._heard())) is not None:
            seen.telemetry = replace(self._telemetry, variables=variables)
        return seen

    def send(self, setpoints: Setpoints) -> None:
        if not self._link.descending:
            self._notices += self._extras.send(setpoints, self._link.away)
        for name in setpoints.reads:
            self._readings += (self._extras.read(name, self._heard()),)
        self._link.obey(setpoints)

    def close(self) -> None:
        """Afterwards `lab.truth()` and `lab.locked()` tell how the drones were left."""
        lab, arena = self.lab, self.lab.mission.arena
        give_up = lab.time + longest_exit(arena.max[2] - arena.min[2])
        while not self._link.wind_up() and lab.time < give_up:
            self._tick()
            lab.cameras.deliver(lab.time)

    def move(self, shift: Floats) -> None:
        """For `cfswarm.Env`: displace the drones by (n, 3) m, as if they had always been there."""
        self.lab.move(shift)
        self._reports.move(shift)

    def vary(self, rng: np.random.Generator) -> None:
        """For `cfswarm.Env`: draw anew what of the plant a steady hover does not show."""
        self.lab.vary(rng)

    def _set_up(self, index: int) -> list[Finding]:
        lab, name = self.lab, self.lab.mission.names[index]
        drone = lab.mission.drones[name]
        lab.drones["thrust_locked"][index] = False
        return [
            *vehicle_findings(name, drone.airframe, self._identify(index)),
            *_set_parameters(name, lab.parameters[index], drone.parameters),
            *self._extras.findings(index),
        ]

    def _set_up_again(self, index: int) -> list[Finding]:
        name = self.lab.mission.names[index]
        if refusal := self._refusal(index, name):
            return [refusal]
        airframe, first = self.lab.mission.drones[name].airframe, self._identities[index]
        return self._set_up(index) + change_findings(name, airframe, first, self._identify(index))

    def _heard(self) -> Bools:
        return self.lab.radio.alive & self._connected & ~self._link.away

    def _identify(self, index: int) -> LinkReport:
        lab, sim = self.lab, self.lab.mission.sim
        return LinkReport(
            lab.mission.drones[lab.mission.names[index]].uri or "",
            release=sim.firmware,
            device=lab.devices[index],
            protocol=sim.protocol,
            auto_arms=bool(lab.drones["auto_arm"][index]),
            big_quad=bool(lab.parameters[index].get(BIG_QUAD_DECK)),
        )

    def _refusal(self, index: int, name: str) -> Finding | None:
        uri = self.lab.mission.radio_uris.get(name)
        if uri and self.lab.mission.sim.dongle != "PA" and (lacks := what_2_0_lacks(uri)):
            real = failure_finding(name, LinkReport(str(uri), dongle_lacks=lacks))
            return replace(real, mend=f"{real.mend}; to simulate a PA, set `sim.dongle: PA`")
        if not self._connected[index]:
            return Finding(
                name, "it does not answer", "Switch it on, and check its uri and battery."
            )
        if not self.lab.parameters[index].self_test_passed:
            return self_test_finding(name, FAILED_SELF_TEST)
        return None

    def _usb_notices(self) -> tuple[Notice, ...]:
        radio = self.lab.radio
        before, self._unplugged = self._unplugged, set(radio.dongle[radio.unplugged].tolist())
        failed, radio.usb_errors = radio.usb_errors | (self._unplugged - before), set()
        return tuple(
            Notice("usb_error", f"a USB transfer to radio dongle {dongle} failed: opening it again")
            for dongle in sorted(failed)
        )

    def _stalled(self) -> bool:
        schedule = self.lab.schedule
        stalls = (fault for fault in schedule.active if fault.kind == "missed_ticks")
        return any(schedule.end(fault) + self._period / 2 > self.lab.time for fault in stalls)

    def _tick(self) -> None:
        lab = self.lab
        self._link.tick()
        self._ticks += 1
        lab.advance(self._origin + self._ticks * self._period)
        if lab.time >= self._next_report - 1e-9:
            self._next_report = max(self._next_report, lab.time - self._period) + _TELEMETRY_PERIOD
            self._report()

    def _report(self) -> None:
        drones, old = self.lab.drones, self._telemetry
        self._notices += self._returns.update(self._connected, old.time)
        heard = self._heard()
        time = np.where(heard, self.lab.time, old.time)
        tilt = np.array((drones["roll"], drones["pitch"])).T
        sensed = heard & ~drones["no_sensors"]
        self._telemetry = Telemetry(
            time,
            np.where(heard, drones["voltage"], old.battery),
            np.where(heard & ~drones["old_firmware"], drones["info"], old.supervisor),
            np.ascontiguousarray(np.where(heard[:, None], tilt, old.tilt)),
            ((time > self.lab.time - _GIVE_UP) | self.lab.radio.unplugged) & ~self._link.away,
            dongle_away=self.lab.radio.unplugged.copy(),
            accelerometer=np.where(
                sensed, GRAVITY * (drones["acc_z"] + drones["acc_error"]), np.nan
            ),
            barometer=np.where(sensed, drones["z"] + drones["baro_error"], np.nan),
        )
        states = zip(self._link.drones, drones["info"].tolist(), heard.tolist(), strict=True)
        for drone, bits, fresh in states:
            drone.reported = bits if fresh else None

    def _receive(self, frame: StreamFrame) -> PoseFrame:
        """Our bodies alone, in the declared axes. Rows are quicker than a look-up by name."""
        cameras, count = self.lab.cameras, self._body_count
        if len(self._stream_names) < len(cameras.bodies):
            seen = (cameras.names[row] for row in frame.tracked_rows())
            self._stream_names = tuple(dict.fromkeys((*self._stream_names, *seen)))
        poses = np.concatenate((frame.position[:count], frame.quaternion[:count]), axis=1)
        if frame.tracked is not None:
            poses[~frame.tracked[:count]] = np.nan
        if self._misnamed:
            poses[self._misnamed] = np.nan
        markers = frame.cloud.points if frame.cloud else None
        rest = SourceFrame({}, markers, frame.stamp, frame.number)
        return self._converter.convert_rows(poses, rest, frame.arrival)


def _set_parameters(drone: str, parameters: Parameters, wanted: dict[str, float]) -> list[Finding]:
    findings = []
    for name, value in wanted.items():
        if name not in parameters.table:
            cause = f"the stock firmware has no parameter {name}"
            findings.append(Finding(drone, cause, "Check `firmware_params`.", warning=True))
            continue
        parameters.set(name, value)
        if not math.isclose(read := parameters.get(name), value):
            cause = f"{name} reads {read:g} after {value:g} was written"
            mend = "Restart the drone, and check that its firmware takes this value."
            findings.append(Finding(drone, cause, mend))
    return findings
