"""The firmware's supervisor: arming, the setpoint watchdog, tumble detection and locking."""

from cfswarm.core.compiled import Record, jitable
from cfswarm.core.observation import FIRMWARE_WATCHDOG, Supervisor
from cfswarm_sim.plant.records import GEOMETRIC

CHECKING, CAN_ARM, SPINNING_UP, READY, FLYING, LEVELLING, LANDED, RESET, CRASHED, LOCKED = range(10)

PERIOD = 0.04  # s; one change of state at most in each
LEVEL_AFTER = 0.5  # s without a setpoint
_STOP_WATCHDOG = 1.0  # s
_SPIN_UP = 0.5  # s, for motors that need arming
_CALIBRATION = 1.0  # s for which it must be still

_CAN_ARM_BIT, _ARMED_BIT = int(Supervisor.CAN_ARM), int(Supervisor.ARMED)
_AUTO_ARM_BIT, _CAN_FLY_BIT = int(Supervisor.AUTO_ARM), int(Supervisor.CAN_FLY)
_FLYING_BIT, _TUMBLED_BIT = int(Supervisor.FLYING), int(Supervisor.TUMBLED)
_LOCKED_BIT, _CRASHED_BIT = int(Supervisor.LOCKED), int(Supervisor.CRASHED)


@jitable
def _is_tumbled(d: Record, time: float) -> bool:
    felt = d.felt_z
    if d.loop == GEOMETRIC:  # it may idle in mid-air, so only its attitude counts
        felt = 1.5 - 2 * (d.qx * d.qx + d.qy * d.qy)
    falling = max(abs(d.felt_x), abs(d.felt_y), abs(felt)) < 0.1
    if falling or felt >= 0.5:
        d.tilted_since = time
    if felt >= -0.2:
        d.inverted_since = time
    return d.tumble_check != 0 and (time - d.tilted_since > 1.0 or time - d.inverted_since > 0.1)


@jitable
def _next_state(d: Record, time: float) -> int:
    state, silence, stay = d.state, time - d.set_time, time - d.state_since
    flying = time - d.thrust_time < FIRMWARE_WATCHDOG
    stopped = d.stop != 0 or time - d.watchdog_time > _STOP_WATCHDOG
    if state == LOCKED or (stopped and state != LANDED):
        return LOCKED
    if state in (FLYING, LEVELLING):
        if silence > FIRMWARE_WATCHDOG or (d.disarming_locks and not d.armed):
            return LOCKED
        if d.tumbled:
            return CRASHED
        if not d.armed:
            return RESET
        if silence > LEVEL_AFTER:
            return LEVELLING
        return FLYING if flying or state == LEVELLING else LANDED
    if state == LANDED:
        if flying:
            return FLYING
        return LANDED if d.armed and stay * 1000 < d.landed_timeout_ms else RESET
    if state == CRASHED and d.crashed:
        return CRASHED
    if state in (CRASHED, RESET) or d.tumbled:
        return CHECKING
    if state == CHECKING:
        return CAN_ARM
    if state == CAN_ARM:
        return (READY if d.auto_arm else SPINNING_UP) if d.armed else CAN_ARM
    if not d.armed or stay * 1000 > d.preflight_timeout_ms:
        return CHECKING
    if state == SPINNING_UP:
        return READY if stay > _SPIN_UP else SPINNING_UP
    return FLYING if flying else READY


@jitable
def supervise(d: Record, time: float) -> None:
    if d.calibrating:
        d.moved_at = d.moved_at if d.on_floor else time
        d.calibrating, d.info = time - d.moved_at < _CALIBRATION, 0
        d.tilted_since = d.inverted_since = time
        return
    d.tumbled = _is_tumbled(d, time)
    state = _next_state(d, time)
    if state != d.state:
        d.state, d.state_since = state, time
        d.crashed = d.crashed or state == CRASHED
        if not SPINNING_UP <= state <= LANDED:
            d.armed = state == CAN_ARM and d.auto_arm and not d.never_arms
    d.info = (
        _CAN_ARM_BIT * (state == CAN_ARM)
        + _ARMED_BIT * d.armed
        + _AUTO_ARM_BIT * d.auto_arm
        + _CAN_FLY_BIT * (READY <= state <= LANDED)
        + _FLYING_BIT * (FLYING <= state <= LEVELLING)
        + _TUMBLED_BIT * d.tumbled
        + _LOCKED_BIT * (state == LOCKED)
        + _CRASHED_BIT * d.crashed
    )


def request_arming(d: Record, arm: bool) -> bool:
    """Whether the request was granted."""
    if arm and not d["armed"] and (d["state"] != CAN_ARM or d["never_arms"]):
        return False
    d["armed"] = arm
    return True


def request_recovery(d: Record) -> bool:
    """Clear a crash, which works once the drone is upright. Returns whether none is left."""
    if not d["tumbled"]:
        d["crashed"] = False
    return not d["crashed"]
