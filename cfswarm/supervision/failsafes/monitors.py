"""Looks for the failsafes' causes in the estimate and the telemetry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, hypot, minus, row, squared
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.state import Feedback, Orientation, State, Track
from cfswarm.core.tuning import Packed, packed
from cfswarm.supervision.failsafes.rules import ROW, RULES
from cfswarm.supervision.failsafes.tuning import FailsafeTuning, LinkTuning, MotionTuning

_ARMED = int(Supervisor.ARMED)
_LOCKED = int(Supervisor.LOCKED)
_UPSET = int(Supervisor.TUMBLED | Supervisor.CRASHED)
_POSE_LOST, _TUMBLED, _DISOBEYS = ROW["pose_lost"], ROW["tumbled"], ROW["disobeys"]
_LEFT_ARENA, _RUNAWAY, _WEAK = ROW["left_arena"], ROW["runaway"], ROW["weak_thrust"]
_LINK_QUIET, _LINK_LOST, _MOTORS_OFF = ROW["link_quiet"], ROW["link_lost"], ROW["motors_off"]
_LINK_FLAPPING, _HIT_FLOOR = ROW["link_flapping"], ROW["hit_floor"]
_DONGLE_AWAY, _MIRRORED = ROW["dongle_away"], ROW["mirrored"]
_WRONG_HEADING, _WRONG_WAY = ROW["wrong_heading"], ROW["wrong_way"]
_BATTERY_LOW, _BATTERY_CRITICAL = ROW["battery_low"], ROW["battery_critical"]
_FALSE_TRACKS = {
    Track.STUCK: "its tracking is frozen: the pose stands still while the drone moves",
    Track.NEVER_ROSE: (
        "tracking did not see it rise: its pose is frozen, or it has too little thrust to lift off"
    ),
    Track.CONTRADICTED: (
        "its tracking does not show how it moves: the pose is frozen, played back or another body's"
    ),
}

# For a drone that reports its own pose.
_OWN_TRACKS = {
    Track.TRUSTED: (
        "its own estimate of its position is unsound, or no longer arrives; check that its base "
        "stations or anchors reach it"
    ),
    Track.CONTRADICTED: "its own estimate of its position does not show how it moves",
}
_OWN_HEADING = (
    "its own estimate of its heading does not match how it moves; check that its deck faces "
    "forward, and its base stations' geometry"
)


class Limits(NamedTuple):
    """One drone's."""

    max_thrust: float  # N
    max_command: float  # the same in the firmware's counts
    battery_low: float  # V under load
    battery_critical: float
    reports_pose: bool = False  # over its own link, so it cannot be taken for another drone
    rides_out: float = 0.0  # s, as in `DroneInfo`


_DRONE = np.dtype(
    [
        *((name, "f8") for name in Limits._fields),
        ("battery", "f8"),  # V
        ("usual_gap", "f8"),  # s between reports
        ("excused", "f8"),  # s of its present silence that its dongle explains
        ("flaps", "f8"),
        ("recovering", "f8"),  # s until it can be judged again, after it was on its own
        ("quiet", "?"),
        ("sank", "?"),  # it was too weak when it was last clear of the floor
        ("falling", "?"),  # against its commands, and it has not flown since
        ("gained", "f8"),  # m/s, against its commands
    ],
    align=True,
)


@jitable
def _is_under_another(state: Records, airborne: Bools, i: int, radius: float) -> bool:
    for j in range(len(state)):
        x, y, z = minus(state[j].position, state[i].position)
        if airborne[j] and z > radius > hypot(x, y):
            return True
    return False


@jitable
def _runs_the_wrong_way(
    drone: Record, state: Record, requested: Vector, dt: float, tuning: MotionTuning
) -> bool:
    """The last guard, which trusts positions alone: it gains speed against all that it is told.

    A gust does that only until the tilt has answered, and a drone that dodges goes where it tilts.
    """
    seen, told = state.measured_acceleration, state.commanded_acceleration
    firmness = math.sqrt(squared(told))
    gain = -(seen * told.conjugate()).real / max(firmness, tuning.firm_command)
    speeding = (seen * state.measured_velocity.conjugate()).real > 0
    unasked = seen.real * requested[0] + seen.imag * requested[1] < 0
    if not (firmness > tuning.firm_command and speeding and unasked):
        gain = min(gain, 0.0)
    counted = min(gain, tuning.fastest_gain) - tuning.forgiven
    drone.gained = max(drone.gained + counted * dt, 0.0)
    return drone.gained > tuning.wrong_way_speed + state.velocity_error


@kernel
def _watch_motion(
    present: Bools,
    drones: Records,
    state: Records,
    airborne: Bools,
    unseen: Bools,
    pose_age: Floats,
    ground: Floats,
    dt: float,
    life: Life,
    requested: Floats,
    low: Floats,
    high: Floats,
    numbers: Packed[MotionTuning],
) -> None:
    powered, tuning = life.powered, numbers[0]
    for i in range(len(drones)):
        verdict = state[i].orientation
        if state[i].upset or (state[i].velocity[2] < -tuning.falling and requested[i, 2] > 0):
            drones[i].falling = True
        elif state[i].position[2] > state[i].rest_height + tuning.ground_effect and not unseen[i]:
            drones[i].falling &= state[i].velocity[2] < 0 or not powered[i]
        if not drones[i].falling:  # one that spins down on three motors shows nothing of its body
            turned = verdict in (Orientation.TURNED.value, Orientation.WRONG.value)
            present[_WRONG_HEADING, i] = turned
            present[_MIRRORED, i] = verdict == Orientation.MIRRORED.value
        if not powered[i]:
            drones[i].sank = False
            continue
        present[_POSE_LOST, i] = pose_age[i] > tuning.pose_lost
        if unseen[i] or life.phase[i] == Phase.BLIND.value:  # its pose is not yet trusted again
            continue
        present[_TUMBLED, i] = state[i].upright < math.cos(tuning.tumble)
        present[_DISOBEYS, i] = state[i].unexplained_tilt > tuning.unexplained_tilt
        present[_WRONG_WAY, i] = airborne[i] and _runs_the_wrong_way(
            drones[i], state[i], row(requested, i), dt, tuning
        )
        share = state[i].hover_thrust / drones[i].max_thrust
        if share > tuning.hover_share:
            washed = _is_under_another(state, airborne, i, tuning.wash_radius)
            present[_WEAK, i] = share > tuning.washed_hover_share or not washed
        # The floor carries a drone that has sunk to it, which is no recovery.
        if state[i].position[2] > state[i].rest_height + tuning.ground_effect:
            drones[i].sank = present[_WEAK, i]
        present[_WEAK, i] |= drones[i].sank
        down = state[i].position[2] < ground[i] + tuning.floor - state[i].position_error
        hard = state[i].velocity[2] < -tuning.hit - state[i].velocity_error
        able = life.phase[i] == Phase.FLYING.value and not (present[_WEAK, i] or state[i].upset)
        present[_HIT_FLOOR, i] = down and hard and able  # else the fault is named by its cause
        for k in range(3):
            above = state[i].position[k] - high[k]
            below = low[k] - state[i].position[k] if k < 2 else -math.inf
            leaving = state[i].velocity[k] * (1 if above > below else -1) > -tuning.returning
            tolerance = tuning.arena_tolerance + state[i].position_error
            present[_LEFT_ARENA, i] |= airborne[i] and max(above, below) > tolerance
            present[_RUNAWAY, i] |= max(above, below) > tuning.runaway and leaving


@jitable
def _patience(usual_gap: float, tuning: LinkTuning) -> float:
    """Seconds of silence after which a link counts as quiet."""
    return max(tuning.quiet, tuning.gap_factor * usual_gap + tuning.gap_slack)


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
    numbers: Packed[LinkTuning],
) -> None:
    tuning = numbers[0]
    for i, drone in enumerate(drones):
        if dongle_away[i] and not age[i] > tuning.dongle_away:
            drone.excused = age[i] + tuning.resuming
        elif not dongle_away[i] and not age[i] > drone.excused - tuning.resuming:
            drone.excused = 0.0  # it was heard again
        if not powered[i]:
            slower = drone.usual_gap < age[i] < tuning.slowest_reports
            if slower and link_up[i] and not drone.excused:
                drone.usual_gap = age[i]
            continue
        patience = _patience(drone.usual_gap, tuning)
        quiet, silence = age[i] > patience, age[i] - drone.excused
        drone.flaps += (quiet and not drone.quiet) - drone.flaps * period / tuning.flap_memory
        drone.quiet, drone.battery = quiet, battery[i]
        present[_DONGLE_AWAY, i] = dongle_away[i]
        present[_LINK_FLAPPING, i] = drone.flaps > tuning.flaps
        present[_LINK_QUIET, i] = silence > patience
        present[_WEAK, i] &= not quiet  # thrust that does not arrive says nothing of the motors
        gone = dongle_away[i] and age[i] > tuning.dongle_away
        riding = drone.rides_out > 0 and age[i] < drone.rides_out + tuning.returning
        lost = silence > patience + tuning.lost or not link_up[i]
        present[_LINK_LOST, i] = gone or (lost and not riding)
        on_its_own = quiet and drone.rides_out > 0
        drone.recovering = tuning.returning if on_its_own else drone.recovering - period
        if drone.recovering > 0:  # it has flown its way down, and not our commands
            present[_DISOBEYS, i], present[_WRONG_WAY, i], drone.gained = False, False, 0.0
            present[_POSE_LOST, i] &= not (riding and drone.reports_pose > 0)
        # Poses that come over the link are lost with it.
        present[_LINK_LOST, i] |= (
            drone.reports_pose > 0 and silence > patience and present[_POSE_LOST, i]
        )
        present[_BATTERY_LOW, i] = battery[i] < drone.battery_low
        present[_BATTERY_CRITICAL, i] = battery[i] < drone.battery_critical
        if supervisor[i] >= 0:
            present[_TUMBLED, i] |= supervisor[i] & _UPSET != 0
            present[_MOTORS_OFF, i] = supervisor[i] & _LOCKED != 0 or supervisor[i] & _ARMED == 0


class Monitors:
    def __init__(
        self,
        limits: Sequence[Limits],
        airspace: Airspace,
        rate: float,
        tuning: FailsafeTuning,
    ) -> None:
        self._airspace, self._period = airspace, 1 / rate
        self._drones = np.zeros(len(limits), _DRONE)
        self._drones[list(Limits._fields)] = limits
        self._nobody = np.zeros(len(limits), dtype=bool)
        self._missed_share, self._tuning, self._new = 0.0, tuning, self._drones.copy()
        self._motion, self._link = packed(tuning.motion), packed(tuning.link)

    def reset(self, drones: Bools) -> None:
        self._drones[drones] = self._new[drones]

    def look(
        self, state: State, observation: Observation, previous: Feedback, present: Bools
    ) -> None:
        """Mark this tick's causes in `present`, (causes, drones). Only powered drones have any."""
        life, asked = previous.life, previous.requested
        estimate = state.at_capture, state.airborne, state.unseen, state.pose_age, state.ground
        arena = self._airspace.low, self._airspace.high
        _watch_motion(present, self._drones, *estimate, state.dt, life, asked, *arena, self._motion)
        if (telemetry := observation.telemetry) is not None:
            away = telemetry.dongle_away
            _watch_telemetry(
                present,
                self._drones,
                life.powered,
                observation.time - np.asarray(telemetry.last_heard, dtype=float),
                np.array(telemetry.battery, dtype=float),
                np.array(telemetry.supervisor, dtype=np.int64),
                np.array(telemetry.link_up, dtype=bool),
                self._nobody if away is None else np.array(away, dtype=bool),
                self._period,
                self._link,
            )
        missed = min(observation.missed_ticks * self._period, self._tuning.longest_stall)
        self._missed_share += missed - self._missed_share * (missed + self._period)
        if self._missed_share > self._tuning.slow_share:
            present[ROW["slow_loop"]] = life.powered.any()
        if observation.link_replaced:
            present[ROW["link_replaced"]] = True
        if observation.taken_over:
            present[ROW["taken_over"]] = True

    def shows_recovery(
        self, cause: str, index: int, state: State, observation: Observation
    ) -> bool:
        """A cause also clears when it can no longer be looked for, as on a drone that is down."""
        telemetry, tuning = observation.telemetry, self._tuning.motion
        match cause:
            case "link_quiet" | "link_lost" if telemetry is not None:
                silence = observation.time - telemetry.last_heard[index]
                return bool(
                    silence <= _patience(self._drones[index]["usual_gap"], self._tuning.link)
                )
            case "dongle_away" if telemetry is not None and telemetry.dongle_away is not None:
                return not telemetry.dongle_away[index]
            case "pose_lost":
                # Else the pose may be that of another lost drone.
                return not (state.unseen[index] or (state.unseen & state.airborne).any())
            case "disobeys":
                flying = (
                    state.at_now.position[index, 2] > state.ground[index] + tuning.ground_effect
                )
                obeys = state.at_capture["unexplained_tilt"][index] <= tuning.unexplained_tilt
                return bool(flying and obeys and not state.unseen[index])
        return cause in ("operator_hold", "barrier_late")

    def reason(self, cause: str, index: int, state: State) -> str:
        """The cause in words, with the figures behind it."""
        drone, track = self._drones[index], state.at_capture["track"][index]
        match cause:
            case "battery_low" | "battery_spent":
                return f"its battery is low: {drone['battery']:.2f} V under load"
            case "battery_critical":
                return f"its battery is critical: {drone['battery']:.2f} V under load"
            case "pose_lost" if drone["reports_pose"] and track in _OWN_TRACKS:
                return _OWN_TRACKS[track]
            case "wrong_heading" if drone["reports_pose"]:
                return _OWN_HEADING
            case "pose_lost" if track:
                return _FALSE_TRACKS[track]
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
            case "slow_loop":
                share = f"{self._tuning.slow_share:.0%} of its ticks"
                return f"the loop misses over {share}; free the processor, or lower control.rate"
            case "runaway":
                far = self._tuning.motion.runaway
                return f"it is over {far:g} m outside the arena and not coming back"
        return RULES[cause].reason
