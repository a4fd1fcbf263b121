"""When each fault is in force, and what those of the drones and links do to them."""

import math

import numpy as np

from cfswarm.core.compiled import Record, Records
from cfswarm.core.errors import InputError
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.sim_faults import HANDLINGS, STATION_FAULTS, Fault
from cfswarm_sim.parameters import Parameters
from cfswarm_sim.plant import supervisor
from cfswarm_sim.plant.attitude import BRESCIANINI
from cfswarm_sim.plant.body import multiply
from cfswarm_sim.radio import Radio

_WRONG_PARAMETERS = {
    "wrong_controller": {"stabilizer.controller": BRESCIANINI},
    "wrong_flight_mode": {"flightmode.stabModeRoll": 0, "flightmode.stabModePitch": 0},
}
_OF_BATTERY = ("low_battery", "drone_off")


class Schedule:
    """Times run from the first thrust, so timed faults wait for `start_clock`."""

    def __init__(self, mission: Mission) -> None:
        for name in mission.sim.named_drones():
            if name not in mission.drones:
                known = ", ".join(mission.drones)
                raise InputError(f"sim: there is no drone {name!r}; the drones are {known}")
        self.active: list[Fault] = []
        self.first_thrust = math.inf
        self.next_change = 0.0
        self._names = mission.names
        self._waiting = [f for f in mission.sim.faults if f.kind not in STATION_FAULTS | HANDLINGS]

    def start_clock(self, time: float) -> None:
        self.first_thrust = self.next_change = time

    def _start(self, fault: Fault) -> float:
        return 0.0 if fault.at is None else self.first_thrust + fault.at

    def end(self, fault: Fault) -> float:
        return self._start(fault) + (fault.duration or math.inf)

    def change_battery(self, drone: str) -> None:
        """Ends the faults of this drone's old one."""
        ended = [f for f in self.active if f.kind in _OF_BATTERY and f.drone in (None, drone)]
        self.active = [fault for fault in self.active if fault not in ended]
        others = [name for name in self._names if name != drone]
        for shared in (fault for fault in ended if fault.drone is None):
            self.active += [shared.model_copy(update={"drone": name}) for name in others]

    def update(self, time: float) -> list[Fault]:
        """Bring `active` up to date, and return the faults that begin now."""
        self.active = [fault for fault in self.active if self.end(fault) > time]
        begun = [fault for fault in self._waiting if self._start(fault) <= time]
        self._waiting = [fault for fault in self._waiting if self._start(fault) > time]
        self.active += begun  # however short, a fault lasts one step
        changes = [*map(self._start, self._waiting), *map(self.end, self.active)]
        self.next_change = min(changes, default=math.inf)
        return begun


def apply_onset(fault: Fault, d: Record, parameters: Parameters) -> None:
    """What a fault does to a drone once, as it begins."""
    if fault.kind == "failed_self_test":
        parameters.preset("system.selftestPassed", 0)
    elif fault.kind == "no_sensors":
        d["no_sensors"] = True
    elif fault.kind == "locked":
        d["state"], d["armed"] = supervisor.LOCKED, False
    elif fault.kind == "tumbled":  # onto its back
        attitude = (d["qx"], d["qy"], d["qz"], d["qw"])
        d["qx"], d["qy"], d["qz"], d["qw"] = multiply(attitude, (1.0, 0.0, 0.0, 0.0))
        if d["state"] in (supervisor.FLYING, supervisor.LEVELLING):
            d["state"], d["crashed"], d["armed"] = supervisor.CRASHED, True, False
    elif fault.kind == "push":
        for axis, change in zip(("vx", "vy", "vz"), fault.velocity or (), strict=True):
            d[axis] += change
    for name, value in _WRONG_PARAMETERS.get(fault.kind, {}).items():
        parameters.set(name, value)
        if fault.stuck:
            parameters.stuck.add(name)


def apply_lasting(active: list[Fault], names: list[str], drones: Records, radio: Radio) -> None:
    """Set all that lasts as long as a fault does, and clear what has ended."""
    for field in ("off", "never_arms", "motor_failed", "weakness", "forced_voltage", "extra_wind"):
        drones[field] = 0
    radio.alive[:], radio.unplugged[:], radio.spacing[:] = True, False, 0.0
    for fault in active:
        rows = slice(None) if fault.drone is None else names.index(fault.drone)
        match fault.kind:
            case "drone_off":
                drones["off"][rows], radio.alive[rows] = True, False
            case "never_arms" | "failed_self_test":
                drones["never_arms"][rows] = True
            case "motor_failure":
                drones["motor_failed"][rows] = True
            case "weak_thrust":
                drones["weakness"][rows] = 1 - (1 - drones["weakness"][rows]) * fault.factor
            case "low_battery":
                drones["forced_voltage"][rows] = fault.voltage
            case "gust":
                drones["extra_wind"][rows] += np.array(fault.velocity)
            case "link_dead":
                radio.alive[rows] = False
            case "dongle_unplugged":
                radio.unplugged |= radio.sharing_with(rows)
                radio.alive &= ~radio.unplugged
            case "link_saturated" if fault.rate:
                radio.spacing[rows] = 1 / fault.rate
