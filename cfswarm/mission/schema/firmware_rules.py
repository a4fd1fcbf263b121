"""Firmware parameters that do not go with flying on thrust and attitude."""

import re
from collections.abc import Mapping

# Other attitude controllers that obey thrust and tilt: Mellinger and Lee.
_OBEDIENT_CONTROLLERS = (2, 5)
_DISOBEDIENT: dict[tuple[str, float], str] = {
    ("stabilizer.controller", 3): "the INDI controller does not obey yaw rates"
}
_OTHER_MEANING = "it changes what the drone makes of a setpoint"
_NEEDED: dict[str, tuple[float, str]] = {
    "stabilizer.controller": (1, "the airframe's lag and gain are those of the PID controller"),
    "stabilizer.estimator": (1, "only the complementary estimator works with no position source"),
    "stabilizer.stop": (0, "it stops the motors"),
    "flightmode.stabModeRoll": (1, _OTHER_MEANING),
    "flightmode.stabModePitch": (1, _OTHER_MEANING),
    "flightmode.stabModeYaw": (0, _OTHER_MEANING),
    "flightmode.yawMode": (2, _OTHER_MEANING),
    "flightmode.althold": (0, _OTHER_MEANING),
    "flightmode.poshold": (0, _OTHER_MEANING),
    "flightmode.posSet": (0, _OTHER_MEANING),
    "motorPowerSet.enable": (0, "it drives the motors past the controller"),
    "system.doAssert": (0, "it crashes the firmware"),
    "system.storageReformat": (0, "it erases the drone's storage"),
}
_NEEDED_ONBOARD = {"stabilizer.estimator": (2.0, "only the Kalman estimator gives a position")}
_TESTS_MOTORS, _RESETS = "it takes the motors for a test", "the drone would lose its attitude"
_NEVER_IN_FLIGHT = {
    "health.startPropTest": _TESTS_MOTORS,
    "health.startBatTest": _TESTS_MOTORS,
    "kalman.resetEstimation": _RESETS,
    "ukf.resetEstimation": _RESETS,
    "powerDist.idleThrust": _OTHER_MEANING,
    **{f"imu_sensors.imu{angle}": _OTHER_MEANING for angle in ("Phi", "Theta", "Psi")},
}
FIRMWARE_NAME = re.compile(r"[\w-]{1,24}\.[\w-]{1,24}", re.ASCII)  # a parameter or a log variable


def objection(parameter: str, value: float, tracking: str = "body") -> str | None:
    """Why `group.name` should not have this value, on a drone that is tracked in this way."""
    rules = _NEEDED | _NEEDED_ONBOARD if tracking == "onboard" else _NEEDED
    needed, why = rules.get(parameter, (value, ""))
    why = _DISOBEDIENT.get((parameter, value), why)
    return None if value == needed else f"{parameter} must be {needed:g}, not {value:g}: {why}"


def objection_in_flight(parameter: str, value: float, held: Mapping[str, float]) -> str | None:
    """Why it cannot be set once preflight is over, on a drone whose files set `held`."""
    if not FIRMWARE_NAME.fullmatch(parameter):
        return "a parameter is named `group.name`, such as ring.effect"
    if why := _NEVER_IN_FLIGHT.get(parameter):
        return f"it cannot be set in flight: {why}"
    needed, why = _NEEDED.get(parameter, (value, ""))
    if why and value != (needed := held.get(parameter, needed)):
        why = _OTHER_MEANING if may_work(parameter, value) else why
        return f"it must stay {needed:g} in flight: {why}"
    return None


def may_work(parameter: str, value: float) -> bool:
    """Whether a lab that knows its drones can fly with this, despite the objection."""
    if parameter == "stabilizer.controller":
        return value in _OBEDIENT_CONTROLLERS
    return parameter == "stabilizer.estimator"  # a deck may give it a position
