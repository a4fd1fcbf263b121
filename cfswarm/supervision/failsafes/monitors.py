"""Looks for the failsafes' causes in the estimate and the telemetry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, minus, row
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.state import Feedback, Orientation, State
from cfswarm.supervision.failsafes.rules import ROW, RULES, RUNAWAY, SLOW_SHARE

POSE_LOST = 0.4  # s; a dropout of 0.3 s is ridden out, with room for a slow stream
LINK_QUIET = 0.2  # s without telemetry, four reports
LINK_LOST = 0.5  # s more; the firmware has levelled the drone by now
DONGLE_AWAY = 1.5  # s of a dongle's absence that do not count as its drones' silence
_RESUMING = 0.2  # s more once it is back, in which a drone's logs are set up again
SLOWEST_REPORTS = 0.5  # s; a link that reports slowly on the floor is given longer
FLAPS = 3.5  # quiet spells, each forgotten over FLAP_MEMORY
FLAP_MEMORY = 10.0  # s
TUMBLE = math.radians(75)
DISOBEDIENCE = 0.2  # rad of tilt that the commands do not explain, beyond the largest bias
ARENA_TOLERANCE = 0.05  # m
HOVER_SHARE = 0.96  # of full thrust
WASHED_HOVER_SHARE = 1.05  # under another drone, whose downwash fades as this one sinks
WRONG_WAY_SPEED = 1.2  # m/s gained against a firm command
_FIRM_COMMAND = 1.5  # m/s^2
_FASTEST_GAIN = 2.5  # m/s^2 that count, so that a push does not
_FORGIVEN = 0.5  # m/s^2
_WASH_RADIUS = 0.25  # m
_GROUND_EFFECT = 0.2  # m
_FALLING = 1.0  # m/s downward
_STRAY_RISE = 0.02  # m

_ARMED = int(Supervisor.ARMED)
_LOCKED = int(Supervisor.LOCKED)
_UPSET = int(Supervisor.TUMBLED | Supervisor.CRASHED)
_POSE_LOST, _TUMBLED, _DISOBEYS = ROW["pose_lost"], ROW["tumbled"], ROW["disobeys"]
_LEFT_ARENA, _RUNAWAY, _WEAK = ROW["left_arena"], ROW["runaway"], ROW["weak_thrust"]
_LINK_QUIET, _LINK_LOST, _MOTORS_OFF = ROW["link_quiet"], ROW["link_lost"], ROW["motors_off"]
_LINK_FLAPPING, _CROSSED = ROW["link_flapping"], ROW["crossed"]
_DONGLE_AWAY, _MIRRORED = ROW["dongle_away"], ROW["mirrored"]
_WRONG_HEADING, _WRONG_WAY = ROW["wrong_heading"], ROW["wrong_way"]
_BATTERY_LOW, _BATTERY_CRITICAL = ROW["battery_low"], ROW["battery_critical"]


class Limits(NamedTuple):
    """One drone's."""

    max_thrust: float  # N
    max_command: float  # the same in the firmware's counts
    battery_low: float  # V under load
    battery_critical: float
    reports_pose: bool = False  # over its own link, so it cannot be taken for another drone


_DRONE = np.dtype(
    [
        *((name, "f8") for name in Limits._fields),
        ("battery", "f8"),  # V
        ("usual_gap", "f8"),  # s between reports
        ("excused", "f8"),  # s of its present silence that its dongle explains
        ("flaps", "f8"),
        ("quiet", "?"),
        ("sank", "?"),  # it was too weak when it was last clear of the floor
        ("falling", "?"),  # against its commands, and it has not flown since
        ("gained", "f8"),  # m/s, against its commands
        ("queued_at", "f8"),  # z at which it began to wait for its turn
        ("rose_instead", "i8"),  # the waiting drone that rose when this one got thrust
    ],
    align=True,
)


@jitable
def _is_under_another(state: Records, airborne: Bools, i: int) -> bool:
    for j in range(len(state)):
        x, y, z = minus(state[j].position, state[i].position)
        if airborne[j] and z > _WASH_RADIUS > math.hypot(x, y):
            return True
    return False


@jitable
def _runs_the_wrong_way(drone: Record, state: Record, requested: Vector, dt: float) -> bool:
    """The last guard, which trusts positions alone: it gains speed against all that it is told.

    A gust does that only until the tilt has answered, and a drone that dodges goes where it tilts.
    """
    seen, told = state.measured_acceleration, state.commanded_acceleration
    gain = -(seen * told.conjugate()).real / max(abs(told), _FIRM_COMMAND)
    speeding = (seen * state.measured_velocity.conjugate()).real > 0
    unasked = seen.real * requested[0] + seen.imag * requested[1] < 0
    if not (abs(told) > _FIRM_COMMAND and speeding and unasked):
        gain = min(gain, 0.0)
    drone.gained = max(drone.gained + (min(gain, _FASTEST_GAIN) - _FORGIVEN) * dt, 0.0)
    return drone.gained > WRONG_WAY_SPEED + state.velocity_error


@kernel
def _watch_motion(
    present: Bools,
    drones: Records,
    state: Records,
    airborne: Bools,
    pose_age: Floats,
    unseen: Bools,
    requested: Floats,
    dt: float,
    powered: Bools,
    queued: Bools,
    airspace: Airspace,
) -> None:
    stray = -1
    for i in range(len(drones)):
        verdict = state[i].orientation
        if state[i].velocity[2] < -_FALLING and requested[i, 2] > 0:
            drones[i].falling = True
        elif state[i].position[2] > state[i].rest_height + _GROUND_EFFECT and not unseen[i]:
            drones[i].falling &= state[i].velocity[2] < 0 or not powered[i]
        if not drones[i].falling:  # one that spins down on three motors shows nothing of its body
            turned = verdict in (Orientation.TURNED.value, Orientation.WRONG.value)
            present[_WRONG_HEADING, i] = turned
            present[_MIRRORED, i] = verdict == Orientation.MIRRORED.value
        if not queued[i] or drones[i].reports_pose:
            drones[i].queued_at = state[i].position[2]
        elif (
            stray < 0
            and state[i].position[2]
            > drones[i].queued_at + _STRAY_RISE + 2 * state[i].position_error
        ):
            stray = i
    for i in range(len(drones)):
        if not powered[i]:
            drones[i].sank = False
            continue
        if stray >= 0 and not (airborne[i] or drones[i].reports_pose):
            present[_CROSSED, i], drones[i].rose_instead = True, stray
        present[_POSE_LOST, i] = pose_age[i] > POSE_LOST
        if unseen[i]:
            continue
        present[_TUMBLED, i] = state[i].upright < math.cos(TUMBLE)
        present[_DISOBEYS, i] = state[i].unexplained_tilt > DISOBEDIENCE
        wrong_way = airborne[i] and _runs_the_wrong_way(drones[i], state[i], row(requested, i), dt)
        present[_WRONG_WAY, i] = wrong_way
        share = state[i].hover_thrust / drones[i].max_thrust
        if share > HOVER_SHARE:
            washed = _is_under_another(state, airborne, i)
            present[_WEAK, i] = share > WASHED_HOVER_SHARE or not washed
        # The floor carries a drone that has sunk to it, which is no recovery.
        if state[i].position[2] > state[i].rest_height + _GROUND_EFFECT:
            drones[i].sank = present[_WEAK, i]
        present[_WEAK, i] |= drones[i].sank
        for k in range(3):
            above = state[i].position[k] - airspace.high[k]
            below = airspace.low[k] - state[i].position[k] if k < 2 else -math.inf
            leaving = state[i].velocity[k] * (1 if above > below else -1) > -0.05
            present[_LEFT_ARENA, i] |= (
                airborne[i] and max(above, below) > ARENA_TOLERANCE + state[i].position_error
            )
            present[_RUNAWAY, i] |= max(above, below) > RUNAWAY and leaving


@jitable
def _patience(usual_gap: float) -> float:
    """Seconds of silence after which a link counts as quiet."""
    return max(LINK_QUIET, 1.5 * usual_gap + 0.1)


@kernel
def _watch_telemetry(
    present: Bools,
    drones: Records,
    powered: Bools,
    age: Floats,
    battery: Floats,
    supervisor: Ints,
    link_up: Bools,
    dongle_away: Bools,
    period: float,
) -> None:
    for i in range(len(drones)):
        drone = drones[i]
        if dongle_away[i] and not age[i] > DONGLE_AWAY:
            drone.excused = age[i] + _RESUMING
        elif not dongle_away[i] and not age[i] > drone.excused - _RESUMING:  # it was heard again
            drone.excused = 0.0
        if not powered[i]:
            if drone.usual_gap < age[i] < SLOWEST_REPORTS and link_up[i] and not drone.excused:
                drone.usual_gap = age[i]
            continue
        patience = _patience(drone.usual_gap)
        quiet, silence = age[i] > patience, age[i] - drone.excused
        drone.flaps += (quiet and not drone.quiet) - drone.flaps * period / FLAP_MEMORY
        drone.quiet, drone.battery = quiet, battery[i]
        present[_DONGLE_AWAY, i], present[_LINK_FLAPPING, i] = dongle_away[i], drone.flaps > FLAPS
        present[_LINK_QUIET, i] = silence > patience
        present[_WEAK, i] &= not quiet  # thrust that does not arrive says nothing of the motors
        gone = dongle_away[i] and age[i] > DONGLE_AWAY
        present[_LINK_LOST, i] = silence > patience + LINK_LOST or gone or not link_up[i]
        present[_BATTERY_LOW, i] = battery[i] < drone.battery_low
        present[_BATTERY_CRITICAL, i] = battery[i] < drone.battery_critical
        if supervisor[i] >= 0:
            present[_TUMBLED, i] |= supervisor[i] & _UPSET != 0
            present[_MOTORS_OFF, i] = supervisor[i] & _LOCKED != 0 or supervisor[i] & _ARMED == 0


class Monitors:
    def __init__(
        self, names: Sequence[str], limits: Sequence[Limits], airspace: Airspace, rate: float
    ) -> None:
        self._names, self._airspace, self._period = names, airspace, 1 / rate
        self._drones = np.zeros(len(names), _DRONE)
        self._drones[list(Limits._fields)] = limits
        self._nobody = np.zeros(len(names), dtype=bool)
        self._missed_share = 0.0

    def look(self, state: State, seen: Observation, previous: Feedback, present: Bools) -> None:
        """Mark this tick's causes in `present`, (causes, drones). Only powered drones have any."""
        _watch_motion(
            present,
            self._drones,
            state.at_capture,
            state.airborne,
            state.pose_age,
            state.unseen,
            previous.requested,
            state.dt,
            previous.powered,
            previous.queued,
            self._airspace,
        )
        if (telemetry := seen.telemetry) is not None:
            away = telemetry.dongle_away
            _watch_telemetry(
                present,
                self._drones,
                previous.powered,
                seen.time - np.asarray(telemetry.last_heard, dtype=float),
                np.array(telemetry.battery, dtype=float),
                np.array(telemetry.supervisor, dtype=np.int64),
                np.array(telemetry.link_up, dtype=bool),
                self._nobody if away is None else np.array(away, dtype=bool),
                self._period,
            )
        missed = min(seen.missed_ticks * self._period, 0.2)  # one stall is no slow loop
        self._missed_share += missed - self._missed_share * (missed + self._period)
        if self._missed_share > SLOW_SHARE:
            present[ROW["slow_loop"]] = previous.powered.any()
        if seen.link_replaced:
            present[ROW["link_replaced"]] = True
        if seen.taken_over:
            present[ROW["taken_over"]] = True

    def shows_recovery(self, cause: str, index: int, state: State, seen: Observation) -> bool:
        """A cause also clears when it can no longer be looked for, as on a drone that is down."""
        telemetry = seen.telemetry
        match cause:
            case "link_quiet" | "link_lost" if telemetry is not None:
                silence = seen.time - telemetry.last_heard[index]
                return bool(silence <= _patience(self._drones[index]["usual_gap"]))
            case "dongle_away" if telemetry is not None and telemetry.dongle_away is not None:
                return not telemetry.dongle_away[index]
            case "pose_lost":
                return not state.unseen.any()  # else the pose may be that of another lost drone
            case "disobeys":
                flying = state.at_now.position[index, 2] > state.ground[index] + _GROUND_EFFECT
                obeys = state.at_capture["unexplained_tilt"][index] <= DISOBEDIENCE
                return bool(flying and obeys and not state.unseen[index])
        return cause == "operator_hold"

    def reason(self, cause: str, index: int, state: State) -> str:
        """The cause in words, with the figures behind it."""
        drone = self._drones[index]
        match cause:
            case "battery_low":
                return f"its battery is low: {drone['battery']:.2f} V under load"
            case "battery_critical":
                return f"its battery is critical: {drone['battery']:.2f} V under load"
            case "weak_thrust":
                share = state.at_capture["hover_thrust"][index] / drone["max_thrust"]
                needed = f"a command of {share * drone['max_command']:.0f}"
                return (
                    "too little thrust to spare: to hover it needs "
                    f"{needed if state.airborne[index] else 'more than the full command'}, and "
                    f"the limit is {drone['max_command']:.0f}; lighten it, or change its battery "
                    "or propellers"
                )
            case "wrong_heading" if state.at_capture["orientation"][index] == Orientation.TURNED:
                degrees = abs(math.degrees(state.at_capture["heading_error"][index]))
                return (
                    f"its tracked heading is {degrees:.0f} degrees off its nose; define its rigid "
                    "body or its `markers` again with the nose along +x, or if that is so, "
                    "check that the quaternions are not inverted, mirrored or in another order"
                )
            case "crossed":
                return (
                    f"{self._names[drone['rose_instead']]} was seen to rise in its place; check "
                    "that each drone stands on its own `start`, and that its `uri` and any rigid "
                    "body belong together"
                )
        return RULES[cause].reason
