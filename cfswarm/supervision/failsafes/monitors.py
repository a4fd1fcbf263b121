"""Looks for the failsafe's causes in the estimate and the telemetry. Pure."""

import math

import numpy as np
from numba import njit

from cfswarm.control.estimation.motion_model import COASTING_AGE, Beliefs
from cfswarm.core.arrays import GRAVITY, Bools, Floats, Ints
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.mission.schema.airframe import MAX_COMMAND
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.machine import ROW

POSE_LOST = 0.4  # s; a dropout of 0.3 s is ridden out, with room for a slow stream
LINK_QUIET = 0.2  # s without telemetry, four reports
LINK_LOST = 0.5  # s more; the firmware has levelled the drone by now
SLOWEST_REPORTS = 0.5  # s; a link that reports slowly on the floor is given longer
FLAPS = 3.5  # quiet spells, each forgotten over FLAP_MEMORY
FLAP_MEMORY = 10.0  # s
TUMBLE = math.radians(75)
DISOBEDIENCE = 0.2  # rad of tilt that the commands do not explain, beyond the largest bias
ARENA_TOLERANCE = 0.05  # m
RUNAWAY = 1.0  # m outside the arena, and not coming back
HOVER_SHARE = 0.96  # of full thrust
WASHED_HOVER_SHARE = 1.05  # under another drone, whose downwash fades as this one sinks
_WASH_RADIUS = 0.25  # m
SLOW_SHARE = 0.4  # of ticks missed, over about a second

_ARMED = int(Supervisor.ARMED)
_LOCKED = int(Supervisor.LOCKED)
_UPSET = int(Supervisor.TUMBLED | Supervisor.CRASHED)
_POSE_LOST, _TUMBLED, _DISOBEYS = ROW["pose_lost"], ROW["tumbled"], ROW["disobeys"]
_LEFT_ARENA, _RUNAWAY, _WEAK = ROW["left_arena"], ROW["runaway"], ROW["weak_thrust"]
_LINK_QUIET, _LINK_LOST, _MOTORS_OFF = ROW["link_quiet"], ROW["link_lost"], ROW["motors_off"]
_LINK_FLAPPING = ROW["link_flapping"]
_BATTERY_LOW, _BATTERY_CRITICAL = ROW["battery_low"], ROW["battery_critical"]

_REASONS = {
    "operator_hold": "the operator asked to hold",
    "operator_land": "the operator asked to land",
    "operator_stop": "emergency stop; restart the drones before they fly again",
    "slow_loop": f"the loop misses over {SLOW_SHARE:.0%} of its ticks; "
    "free the processor, or lower control.rate",
    "infeasible": "the safety filter has had no safe input for a second",
    "link_quiet": "its link has gone quiet",
    "link_flapping": "its link keeps dropping out",
    "link_lost": "its link is lost",
    "disobeys": "its tilt does not follow its commands",
    "pose_lost": "motion capture lost it, froze it, or took it for another body",
    "taken_over": "the station stalled, and the link has taken over",
    "tumbled": "it has tumbled",
    "motors_off": "its firmware has locked or disarmed it",
    "left_arena": "it left the arena",
    "runaway": f"it is over {RUNAWAY:g} m outside the arena and not coming back",
}


@njit(cache=True)
def _is_under_another(drones: Beliefs, i: int) -> bool:
    for j in range(len(drones)):
        x, y, z = drones[j]["position"] - drones[i]["position"]
        if drones[j]["lifted"] and z > _WASH_RADIUS > math.hypot(x, y):
            return True
    return False


@njit(cache=True)
def _watch_motion(
    present: Bools,
    drones: Beliefs,
    powered: Bools,
    pose_age: Floats,
    arena: Floats,
    max_thrust: Floats,
) -> None:
    for i in range(len(drones)):
        drone = drones[i]
        if not powered[i]:
            continue
        present[_POSE_LOST, i] = pose_age[i] > POSE_LOST
        if pose_age[i] > COASTING_AGE:
            continue
        present[_TUMBLED, i] = drone["upright"] < math.cos(TUMBLE)
        present[_DISOBEYS, i] = drone["tilt_error"] > DISOBEDIENCE
        hover = (GRAVITY - drone["force"][2]) * drone["mass"] / drone["thrust_gain"]
        share = hover / max_thrust[i]
        if share > HOVER_SHARE:
            present[_WEAK, i] = share > WASHED_HOVER_SHARE or not _is_under_another(drones, i)
        for k in range(3):
            above = drone["position"][k] - arena[1, k]
            below = arena[0, k] - drone["position"][k] if k < 2 else -math.inf
            leaving = drone["velocity"][k] * (1 if above > below else -1) > -0.05
            present[_LEFT_ARENA, i] |= drone["lifted"] and max(above, below) > ARENA_TOLERANCE
            present[_RUNAWAY, i] |= max(above, below) > RUNAWAY and leaving


@njit(cache=True)
def _watch_telemetry(
    present: Bools,
    powered: Bools,
    age: Floats,
    battery: Floats,
    supervisor: Ints,
    link_up: Bools,
    limits: Floats,
    links: Floats,
    period: float,
) -> None:
    """`links` is kept between ticks: each link's usual gap, its flaps, and whether it is quiet."""
    for i in range(len(powered)):
        if not powered[i]:
            if links[i, 0] < age[i] < SLOWEST_REPORTS and link_up[i]:
                links[i, 0] = age[i]
            continue
        patience = max(LINK_QUIET, 1.5 * links[i, 0] + 0.1)
        quiet = age[i] > patience
        links[i, 1] += (quiet and not links[i, 2]) - links[i, 1] * period / FLAP_MEMORY
        links[i, 2] = quiet
        present[_LINK_QUIET, i], present[_LINK_FLAPPING, i] = quiet, links[i, 1] > FLAPS
        present[_LINK_LOST, i] = age[i] > patience + LINK_LOST or not link_up[i]
        present[_BATTERY_LOW, i] = battery[i] < limits[i, 0]
        present[_BATTERY_CRITICAL, i] = battery[i] < limits[i, 1]
        if supervisor[i] >= 0:
            present[_TUMBLED, i] |= supervisor[i] & _UPSET != 0
            present[_MOTORS_OFF, i] = supervisor[i] & _LOCKED != 0 or supervisor[i] & _ARMED == 0


class Monitors:
    def __init__(self, mission: Mission, beliefs: Beliefs, max_thrust: Floats) -> None:
        airframes = [drone.airframe for drone in mission.drones.values()]
        self._beliefs, self._max_thrust = beliefs, max_thrust
        self._arena = np.array([mission.arena.min, mission.arena.max], dtype=float)
        self._battery_limits = np.array([(a.battery_low, a.battery_critical) for a in airframes])
        self._period = 1 / mission.control.rate
        self._battery = np.full(len(beliefs), math.nan)
        self._links = np.zeros((len(beliefs), 3))
        self._missed_share = 0.0

    def look(self, observation: Observation, powered: Bools, pose_age: Floats) -> Bools:
        """The causes present on this tick, (causes, drones). Only powered drones have any."""
        present = np.zeros((len(ROW), len(powered)), dtype=bool)
        _watch_motion(present, self._beliefs, powered, pose_age, self._arena, self._max_thrust)
        if (telemetry := observation.telemetry) is not None:
            self._battery = np.array(telemetry.battery, dtype=float)
            _watch_telemetry(
                present,
                powered,
                observation.time - np.asarray(telemetry.time, dtype=float),
                self._battery,
                np.array(telemetry.supervisor, dtype=np.int64),
                np.array(telemetry.link_up, dtype=bool),
                self._battery_limits,
                self._links,
                self._period,
            )
        missed = min(observation.missed_ticks * self._period, 0.2)  # one stall is no slow loop
        self._missed_share += missed - self._missed_share * (missed + self._period)
        if self._missed_share > SLOW_SHARE:
            present[ROW["slow_loop"]] = powered.any()
        if observation.taken_over:
            present[ROW["taken_over"]] = True
        return present

    def reason(self, cause: str, index: int) -> str:
        """The cause in words, with the figures behind it."""
        if cause in ("battery_low", "battery_critical"):
            level = cause.removeprefix("battery_")
            return f"its battery is {level}: {self._battery[index]:.2f} V under load"
        if cause == "weak_thrust":
            drone = self._beliefs[index]
            hover = (GRAVITY - drone["force"][2]) * drone["mass"] / drone["thrust_gain"]
            command = f"{hover / self._max_thrust[index] * MAX_COMMAND:.0f}"
            needed = f"a command of {command}" if drone["lifted"] else "more than the full command"
            return (
                f"too little thrust to spare: to hover it needs {needed}, and the limit is "
                f"{MAX_COMMAND}; lighten it, or change its battery or propellers"
            )
        return _REASONS[cause]
