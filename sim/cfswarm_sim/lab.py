"""The simulated lab that `--sim` and `emulate` share: drones, air, cameras, radio and faults."""

import math
from functools import partial

import numpy as np

from cfswarm.backends.firmware.vehicle import BIG_QUAD_DECK
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Truth
from cfswarm.mission.schema.airframe import (
    BIG_QUAD,
    BRUSHED,
    LEGACY_MAX_COMMAND,
    has_manual_setpoint,
)
from cfswarm.mission.schema.lights import DECKS
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.radio import LANDING_GAINS
from cfswarm_sim import faults, high_level
from cfswarm_sim.cameras import Cameras
from cfswarm_sim.furniture import Furniture
from cfswarm_sim.parameters import Parameters
from cfswarm_sim.person import Person
from cfswarm_sim.plant import kernel, records, supervisor
from cfswarm_sim.plant.build import build_air, build_drones
from cfswarm_sim.plant.torque_learner import TorqueLearner
from cfswarm_sim.positioning import Positioning
from cfswarm_sim.radio import Radio
from cfswarm_sim.sensors import Sensors

# What the firmware prints.
FAILED_SELF_TEST = "SYS: Crazyflie 2.1 is up and running!\nSYS: stabilizer [FAIL]\n"
UNTOUCHED = 5.0  # s after a hand has let go, in which no motor may turn
_ALL = slice(None)
_AT_START = {
    "state": supervisor.CHECKING,
    "calibrating": True,
    "info": 0,
    "armed": False,
    "tumbled": False,
    "drift_roll": 0,
    "drift_pitch": 0,
    "crashed": False,
    "thrust_locked": True,
    "set_thrust": 0,
    "thrust_time": -math.inf,
    "watchdog_time": math.inf,
}


class Lab:
    """Time starts at zero, as the drones are switched on, and passes only in `advance`."""

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        # A stream each, so that changing one part of the lab leaves the others' draws alone.
        streams = np.random.default_rng(seed).spawn(7)
        vehicles, air, cameras, radio, onboard, sensors, person = streams
        self.mission = mission
        self.time = 0.0
        self.schedule = faults.Schedule(mission)
        self._furniture = Furniture(mission)
        self.drones = build_drones(mission, self._furniture, vehicles)
        self.air = build_air(mission.sim, air)
        self.cameras = Cameras(mission, cameras)
        self.radio = Radio(mission, radio)
        self._sensors = Sensors(self.drones, mission.sim.sensor_error, sensors)
        self._inbox = np.zeros((len(self.drones), records.INBOX_SLOTS), records.SETPOINT)
        self._truth = np.zeros(len(self.drones), records.TRUTH)
        self.parameters = [Parameters(record) for record in self.drones]
        for parameters in self.parameters if mission.sim.light_deck in DECKS else ():
            parameters.preset(DECKS[mission.sim.light_deck].fitted, 1)
        self.devices = [_device(mission, name) for name in mission.names]  # as they name themselves
        for i, device in enumerate(self.devices):
            if device.lower() == BIG_QUAD.lower():  # which only a deck's parameter gives away
                self.devices[i] = BRUSHED[0]
                self.parameters[i].preset(BIG_QUAD_DECK, 1)
        self.positioning: dict[int, Positioning] = {}  # of the drones that have their own
        for i, rng in zip(mission.onboard, onboard.spawn(len(mission.onboard)), strict=True):
            parts = self.drones[i], self.parameters[i], np.random.default_rng([seed, 1]), rng
            self.positioning[i] = Positioning(mission, mission.names[i], *parts)
            self.parameters[i].on_reset = partial(self._reset_estimate, i)
        self.high_level: dict[int, high_level.HighLevel] = {}  # of those that have been spoken to
        self._planned_at = 0.0
        self._switched_off = np.zeros(len(self.drones), dtype=bool)
        self._unplugged = self._switched_off.copy()  # it has no battery
        # How often each flight controller has started again, and each drone got a new battery.
        self.starts, self.swaps = np.zeros((2, len(self.drones)), dtype=int)
        self._person = Person(mission, self.drones, self._furniture, self.plug_battery, person)
        self.torque_learners = [
            TorqueLearner(d) for d in self.drones if d["loop"] == records.GEOMETRIC
        ]
        self.has_manual_setpoint = has_manual_setpoint(mission.sim.firmware, mission.sim.protocol)
        self._update_faults()
        self.send(np.zeros((4, 0)), slice(0))  # compiles now, rather than in flight
        self.advance(1e-3)

    def send(
        self,
        setpoints: Floats,
        rows: slice = _ALL,
        time: float | None = None,
        manual: bool | None = None,
    ) -> None:
        """(4, drones): roll and pitch in rad, yaw rate in rad/s, nominal thrust in N.

        Unless `manual` says which packet it is, that is chosen as the link process does.
        """
        above = LEGACY_MAX_COMMAND if self.has_manual_setpoint else math.inf
        if manual is not None:
            above = -math.inf if manual else math.inf
        arrival, passes = self.radio.carry(self.time if time is None else time, rows)
        kernel.post(self.drones[rows], self._inbox[rows], arrival, setpoints, passes, float(above))

    def send_high_level(self, index: int, packet: bytes, time: float | None = None) -> bytes | None:
        """A packet with one of `high_level.HEADERS`, and the data of its reply."""
        time, radio = self.time if time is None else time, self.radio
        if index not in self.high_level:
            parts = self.drones[index], self.parameters[index], self.mission.sim.firmware
            self.high_level[index] = high_level.HighLevel(*parts)
        passes = radio.alive[index]
        if high_level.is_start(packet):  # the packet that makes a setpoint of the others
            passes = radio.carry(time, slice(index, index + 1))[1][0]
        arrival = float(radio.arrival(time, index))
        return self.high_level[index].handle(packet, arrival) if passes else None

    def advance(self, until: float) -> None:
        while self.high_level and (due := self._planned_at + high_level.PERIOD) < until + 1e-9:
            self._advance(min(due, until))
            self._planned_at = self.time
            for commander in self.high_level.values():
                commander.update(self.time)
        self._advance(until)

    def _advance(self, until: float) -> None:
        if until <= self.time + 1e-9:
            return
        if self.time >= self.schedule.next_change - 1e-9:
            self._update_faults()
        if self.time >= self._person.next_look:
            self._person.update(self.time, self.time - self.schedule.first_thrust)
            self.cameras.covered = self._person.covered
        for learner in self.torque_learners:
            learner.update(self.time)
        exposures, poses = self.cameras.exposures(until)
        self._furniture.set_off(self.cameras, self.time, until)
        world = self.drones, self.air, self._furniture.solids, self._furniture.motions
        first_thrust = kernel.advance(
            *world, self._inbox, self.time, until, exposures, poses, self._truth
        )
        self.time = until
        self._sensors.update(until)
        for spent in self.cameras.queue_frames(exposures, poses):
            self.schedule.active.remove(spent)
        if first_thrust < math.inf and self.schedule.first_thrust == math.inf:
            self.schedule.start_clock(first_thrust)
            self.cameras.first_thrust = first_thrust

    def truth(self) -> Truth:
        drones = {name: self._truth[name].copy() for name in records.TRUTH.names or ()}
        truth = Truth(**drones)
        if self.cameras.has_other_bodies:
            truth.bodies, truth.body_yaw = self.cameras.true_bodies(self.time)
        return truth

    def move(self, shift: Floats) -> None:
        """Displace the drones by (n, 3) m, with their wakes and the frames that are under way."""
        for axis, along in zip("xyz", shift.T, strict=True):
            self.drones[axis] += along
            if axis != "z":
                self.drones["trail"][axis] += along[:, None]
        self.cameras.move(shift)
        for i, positioning in self.positioning.items():
            positioning.move(shift[i])

    def vary(self, rng: np.random.Generator) -> None:
        """Other lags, drag, gusts and jets. A new mass or trim would upset a drone in flight."""
        drones, air = build_drones(self.mission, self._furniture, rng), self.air[0]
        for name in ("motor_lag", "slowness", "drag_level", "drag_vertical"):
            self.drones[name] = drones[name]
        other, gusts = build_air(self.mission.sim, rng)[0], air["frequency"] > 0
        for name in ("amplitude", "wave", "frequency", "phase"):
            air[name][gusts] = other[name][gusts]
        air["jet_spread"], air["jet_strength"] = other["jet_spread"], other["jet_strength"]

    def locked(self) -> list[str]:
        states = zip(self.mission.names, self.drones["state"], strict=True)
        return [name for name, state in states if state == supervisor.LOCKED]

    def turned_in_hand(self) -> list[str]:
        """The drones on which a motor has turned, even idly, in a hand or `UNTOUCHED` s after."""
        return [
            self.mission.names[i] for i in np.flatnonzero(self.drones["least_rest"] < UNTOUCHED)
        ]

    def is_handed_back(self, index: int) -> bool:
        """Whether it would obey another program's high-level commands, with its own gains."""
        commander, parameters = self.high_level.get(index), self.parameters[index]
        outranked = commander.outranked if commander else self.drones["set_time"][index] > 0
        return not (outranked or any(map(parameters.has_changed, LANDING_GAINS)))

    def switch(self, index: int, on: bool) -> None:
        """The power of a drone's flight controller, which starts afresh when it comes on."""
        self._switched_off[index] = not on
        self.drones["off"][index] = not on
        if on:
            self.parameters[index].reset()
            self.high_level.pop(index, None)
            for name, value in _AT_START.items():
                self.drones[name][index] = value
            d = self.drones[index]
            d["moved_at"], d["boot_yaw"] = self.time, d["yaw"]
            self.starts[index] += 1

    def plug_battery(self, index: int, plugged: bool) -> None:
        """Take a drone's battery out, or put a full one in, with which it starts."""
        self._unplugged[index] = not plugged
        self.switch(index, plugged)
        if plugged:
            self.drones["charge"][index], self.drones["slow_sag"][index] = 1.0, 0.0
            self.schedule.change_battery(self.mission.names[index])
            self.swaps[index] += 1
        self._update_faults()

    def _reset_estimate(self, index: int) -> None:
        self.positioning[index].reset(self.time)

    def _update_faults(self) -> None:
        names = self.mission.names
        for fault in self.schedule.update(self.time + 1e-9):
            for i, name in enumerate(names):
                if fault.drone in (None, name):
                    faults.apply_onset(fault, self.drones[i], self.parameters[i])
                    if fault.kind == "usb_error":
                        self.radio.usb_errors.add(int(self.radio.dongle[i]))
        faults.apply_lasting(self.schedule.active, names, self.drones, self.radio)
        self.drones["off"] |= self._switched_off
        self.radio.alive &= ~self._unplugged
        self.cameras.set_faults(self.schedule.active)
        for positioning in self.positioning.values():
            positioning.set_faults(self.schedule.active, self.time)


def _device(mission: Mission, name: str) -> str:
    given = mission.sim.device
    given = given.get(name) if isinstance(given, dict) else given
    return mission.drones[name].airframe.fits[0] if given is None else given
