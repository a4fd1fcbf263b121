"""A simulated drone's firmware parameters. Most are views of its record, so they take effect."""

from typing import NamedTuple

from cfswarm.mission.schema.mission import Drone
from cfswarm_sim.plant import supervisor
from cfswarm_sim.plant.records import Record


class Parameter(NamedTuple):
    code: str  # for `struct`
    field: str | None = None  # of the drone's record; None: it is only remembered
    element: tuple[int, ...] = ()
    default: float = 0
    read_only: bool = False


_KNOWN = {
    "stabilizer.controller": Parameter("B", "controller"),
    "stabilizer.estimator": Parameter("B", default=1),
    "stabilizer.stop": Parameter("B", "stop"),
    "flightmode.stabModeRoll": Parameter("B", "roll_mode"),
    "flightmode.stabModePitch": Parameter("B", "pitch_mode"),
    "flightmode.stabModeYaw": Parameter("B", "yaw_mode"),
    "flightmode.yawMode": Parameter("B", "frame_mode"),
    "flightmode.althold": Parameter("B", "altitude_hold"),
    "flightmode.poshold": Parameter("B", "position_hold"),
    "flightmode.posSet": Parameter("B", "position_set"),
    "supervisor.tmblChckEn": Parameter("B", "tumble_check"),
    "supervisor.landedTimeout": Parameter("H", "landed_timeout_ms"),
    "supervisor.prefltTimeout": Parameter("H", "preflight_timeout_ms"),
    "commander.enHighLevel": Parameter("B"),
    "kalman.resetEstimation": Parameter("B"),
    "locSrv.extPosStdDev": Parameter("f", default=0.01),
    "locSrv.extQuatStdDev": Parameter("f", default=0.0045),
    "pm.lowVoltage": Parameter("f", default=3.2),
    "pm.criticalLowVoltage": Parameter("f", default=3.0),
    "system.highlight": Parameter("B"),
    "system.selftestPassed": Parameter("b", default=1, read_only=True),
    **{
        f"{group}.{axis}_{gain}": Parameter("f", field, (row, column))
        for group, field in (("pid_attitude", "angle_gains"), ("pid_rate", "rate_gains"))
        for row, axis in enumerate(("roll", "pitch", "yaw"))
        for column, gain in enumerate(("kp", "ki", "kd"))
    },
}


class Parameters:
    def __init__(self, record: Record, drone: Drone) -> None:
        # The drone's real build is unknown, so it is taken to have whatever the mission sets.
        self.table = dict.fromkeys(drone.parameters, Parameter("f")) | _KNOWN
        self.stuck: set[str] = set()  # writes to these are answered with the old value
        self._record = record
        self._remembered = {name: entry.default for name, entry in self.table.items()}

    def get(self, name: str) -> float:
        entry = self.table[name]
        if entry.field is None:
            return self._remembered[name]
        return float(self._record[entry.field][entry.element])

    def set(self, name: str, value: float) -> None:
        entry = self.table[name]
        if entry.read_only or name in self.stuck:
            return
        if entry.code != "f":
            value = int(value) % (1 << 16 if entry.code == "H" else 1 << 8)
        if entry.field is None:
            self._remembered[name] = value
        elif entry.element:
            self._record[entry.field][entry.element] = value
        else:
            self._record[entry.field] = value
        if name == "flightmode.yawMode" and value == 0:  # the firmware asserts
            self._record["state"] = supervisor.LOCKED
