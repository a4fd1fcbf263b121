"""A simulated drone's firmware parameters. Those that are views of its record take effect."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from cfswarm.core.compiled import Record
from cfswarm_sim.parameter_table import TABLE
from cfswarm_sim.plant import supervisor


class _View(NamedTuple):
    field: str  # of the drone's record
    element: tuple[int, ...] = ()


_VIEWS = {
    "stabilizer.controller": _View("controller"),
    "stabilizer.stop": _View("stop"),
    "flightmode.stabModeRoll": _View("roll_mode"),
    "flightmode.stabModePitch": _View("pitch_mode"),
    "flightmode.stabModeYaw": _View("yaw_mode"),
    "flightmode.yawMode": _View("frame_mode"),
    "flightmode.althold": _View("altitude_hold"),
    "flightmode.poshold": _View("position_hold"),
    "flightmode.posSet": _View("position_set"),
    "stabilizer.estimator": _View("estimator"),
    "supervisor.tmblChckEn": _View("tumble_check"),
    "supervisor.landedTimeout": _View("landed_timeout_ms"),
    "supervisor.prefltTimeout": _View("preflight_timeout_ms"),
    **{
        f"{group}.{axis}_{gain}": _View(field, (row, column))
        for group, field in (("pid_attitude", "angle_gains"), ("pid_rate", "rate_gains"))
        for row, axis in enumerate(("roll", "pitch", "yaw"))
        for column, gain in enumerate(("kp", "ki", "kd"))
    },
}
# The others are only remembered. Those not given here start at zero.
_DEFAULTS = {
    "locSrv.extPosStdDev": 0.01,
    "locSrv.extQuatStdDev": 0.0045,
    "ring.effect": 6,
    "ring.fadeTime": 0.5,
    "pm.lowVoltage": 3.2,
    "pm.criticalLowVoltage": 3.0,
    "system.selftestPassed": 1,
    **{f"posCtlPid.{axis}Kp": 2 for axis in "xyz"},
    **{f"posCtlPid.{axis}VelMax": 1 for axis in "xyz"},
    "posCtlPid.zKi": 0.5,
    "posCtlPid.rLimit": 20,
    "posCtlPid.pLimit": 20,
    "posCtlPid.thrustBase": 36000,
    "posCtlPid.thrustMin": 20000,
    **{f"velCtlPid.v{axis}Kp": 25 for axis in "xyz"},
    "velCtlPid.vxKi": 1,
    "velCtlPid.vyKi": 1,
    "velCtlPid.vzKi": 15,
}


class Parameters:
    table = TABLE

    def __init__(self, record: Record) -> None:
        self.stuck: set[str] = set()  # writes to these are answered with the old value
        self.on_reset: Callable[[], None] = lambda: None  # of the Kalman estimator
        self._record = record
        self._remembered: dict[str, float] = dict(_DEFAULTS)
        self._at_start = {name: self.get(name) for name in _VIEWS} | _DEFAULTS

    @property
    def self_test_passed(self) -> bool:
        return self.get("system.selftestPassed") == 1

    def preset(self, name: str, value: float) -> None:
        """A value that the firmware gives itself, now and after each restart."""
        self._at_start[name] = value
        self._store(name, value)

    def reset(self) -> None:
        """As after a restart."""
        self._remembered.clear()
        for name, value in self._at_start.items():
            if name not in self.stuck:
                self._store(name, value)

    def get(self, name: str) -> float:
        if view := _VIEWS.get(name):
            return float(self._record[view.field][view.element])
        return self._remembered.get(name, 0)

    def has_changed(self, name: str) -> bool:
        return self.get(name) != self._at_start.get(name, 0)

    def set(self, name: str, value: float) -> None:
        entry = TABLE[name]
        if entry.read_only or name in self.stuck:
            return
        if entry.code != "f":
            value = int(value) % (1 << 8 * struct.calcsize(entry.layout))
        self._store(name, value)
        if name == "kalman.resetEstimation" and value:
            self._store(name, 0)
            self.on_reset()
        if name == "flightmode.yawMode" and value == 0:  # the firmware asserts
            self._record["state"] = supervisor.LOCKED

    def _store(self, name: str, value: float) -> None:
        view = _VIEWS.get(name)
        if view is None:
            self._remembered[name] = value
        elif view.element:
            self._record[view.field][view.element] = value
        else:
            self._record[view.field] = value
