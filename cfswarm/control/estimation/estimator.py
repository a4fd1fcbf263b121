"""State estimation from timestamped poses alone, with delay compensation.

Each drone's belief stands at the capture time of the newest frame. From there the commands
already sent carry it on to now, and to the moment at which the next command will act.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from cfswarm.control.estimation.delay import ExtraDelay
from cfswarm.control.estimation.fusion import fuse_frame
from cfswarm.control.estimation.motion_model import (
    BELIEF,
    COASTING_AGE,
    COMMAND_HISTORY,
    Beliefs,
    advance,
    believed_axis,
    explained_acceleration,
)
from cfswarm.control.geometry import clamp
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.observation import PoseFrame
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.mission import Mission

DEFAULT_LATENCY = 0.008  # s, where a mission has no `mocap` section

_LIFT_OFF_HEIGHT = 0.015  # m
_HIGHEST_MARKERS = 0.15  # m above the floor; a drone that rests higher stands on something
_USUAL_MARKERS = 0.04  # m
_SETTLING_TIME = 1.5  # s after lift-off in which the steady force follows at once
_STEADY_SLEW = 0.25  # m/s^3, too slow for a neighbour's downwash to leave a mark


@dataclass(slots=True)
class Estimate:
    """World frame, (n, 3) unless noted."""

    position: Floats  # now
    velocity: Floats
    explained: Floats  # by thrust and gravity, now
    measured_explained: Floats  # the same at the newest pose
    unexplained: Floats  # the Kalman filter's quick estimate of the disturbance
    next_position: Floats  # when the next command takes effect
    next_velocity: Floats
    next_acceleration: Floats
    next_axis: Floats  # of thrust
    pose_age: Floats  # (n,) s since the last accepted pose arrived


@njit(cache=True)
def _follow_floor(drones: Beliefs, powered: Bools, floor: float, now: float, dt: float) -> None:
    """Notice lift-off, and keep the heights and forces that a blind descent would need."""
    for i in range(len(drones)):
        drone = drones[i]
        height = drone["position"][2]
        if drone["lifted"]:
            if powered[i] and drone["time"] - drone["seen"] < COASTING_AGE:
                settling = now - drone["lifted_at"] < _SETTLING_TIME
                for k in range(3):
                    gap = drone["force"][k] - drone["steady_force"][k]
                    slow = clamp(gap, -_STEADY_SLEW, _STEADY_SLEW) * dt
                    drone["steady_force"][k] += gap * min(3 * dt, 1.0) if settling else slow
                for k in range(2):
                    gap = drone["tilt_bias"][k] - drone["steady_tilt"][k]
                    slow = clamp(gap, -_STEADY_SLEW / GRAVITY, _STEADY_SLEW / GRAVITY) * dt / 3
                    drone["steady_tilt"][k] += gap * min(3 * dt, 1.0) if settling else slow
        elif not powered[i]:
            drone["rest_height"] = drone["ground"] = height
        elif height > drone["rest_height"] + _LIFT_OFF_HEIGHT:
            drone["lifted"], drone["lifted_at"] = True, now
            if drone["rest_height"] > floor + _HIGHEST_MARKERS:
                drone["ground"] = floor + _USUAL_MARKERS


@njit(cache=True)
def _project(
    drones: Beliefs,
    ahead: Beliefs,
    now: float,
    latency: float,
    delay: float,
    times: Floats,
    commands: Floats,
    newest: int,
) -> Floats:
    fields = np.empty((9, len(drones), 3))
    for i in range(len(drones)):
        # With no frames, keep the belief recent enough for the command ring to cover it.
        advance(drones[i], now - latency - COASTING_AGE, times, commands[i], newest)
        measured = explained_acceleration(drones[i])
        ahead[i] = drones[i]
        drone = ahead[i]
        advance(drone, now, times, commands[i], newest)
        explained = explained_acceleration(drone)
        for k in range(3):
            fields[0, i, k] = drone["position"][k]
            fields[1, i, k] = drone["velocity"][k]
            fields[2, i, k] = explained[k]
            fields[3, i, k] = measured[k]
            fields[4, i, k] = drone["force"][k] - drone["drag"][k] * drone["velocity"][k]
        advance(drone, now + delay, times, commands[i], newest)
        explained, axis = explained_acceleration(drone), believed_axis(drone)
        for k in range(3):
            fields[5, i, k] = drone["position"][k]
            fields[6, i, k] = drone["velocity"][k]
            fields[7, i, k] = explained[k] + fields[4, i, k]
            fields[8, i, k] = axis[k]
    return fields


class Estimator:
    def __init__(self, mission: Mission) -> None:
        self.latency = mission.mocap.latency if mission.mocap else DEFAULT_LATENCY
        self._stated_delay = self.delay = mission.control.delay
        self._floor = float(mission.arena.min[2])
        count = len(mission.drones)
        self.beliefs = np.zeros(count, dtype=BELIEF)  # at the newest frame
        self.ahead = np.zeros(count, dtype=BELIEF)  # when the next command takes effect
        for belief, drone in zip(self.beliefs, mission.drones.values(), strict=True):
            airframe = drone.airframe
            for name in ("mass", "thrust_lag", "tilt_lag", "tilt_gain"):
                belief[name] = getattr(airframe, name)
            belief["drag"] = np.array(airframe.drag)[[0, 0, 1]] / airframe.mass
            belief["position"] = drone.start
        self.beliefs["time"] = -1.0
        self.beliefs["thrust_gain"] = self.beliefs["upright"] = 1.0
        self.beliefs["up"] = (0.0, 0.0, 1.0)
        self.beliefs["seen"], self.beliefs["lifted_at"] = -math.inf, math.inf
        self._seen = self.beliefs["seen"]
        self._times = np.full(COMMAND_HISTORY, -math.inf)
        self._commands = np.zeros((count, COMMAND_HISTORY, 4))
        self._newest = 0
        self._last_update = 0.0
        self._extra_delay = ExtraDelay(self.beliefs)

    def update(
        self, now: float, origin: float, frames: Sequence[PoseFrame], powered: Bools, obeys: Bools
    ) -> Estimate:
        """`now` counts from `origin` on the frames' clock."""
        dt, self._last_update = now - self._last_update, now
        history = self._times + self.delay, self._commands, self._newest
        for frame in frames:
            captured = min(frame.time - origin, now) - self.latency
            position = np.ascontiguousarray(frame.position, dtype=float)
            quaternion = np.ascontiguousarray(frame.quaternion, dtype=float)
            if len(position) < len(powered) or position.shape != (len(quaternion), 3):
                raise ValueError("a pose frame needs one row for each of the mission's bodies")
            fuse_frame(self.beliefs, captured, position, quaternion, obeys, *history)
        _follow_floor(self.beliefs, powered, self._floor, now, dt)
        fields = _project(self.beliefs, self.ahead, now, self.latency, self.delay, *history)
        self.delay = self._stated_delay + self._extra_delay.update(dt, obeys)
        pose_age = np.minimum(now - self.latency - self._seen, now + 1.0)
        return Estimate(*fields, pose_age)  # type: ignore[call-arg]

    def record(self, now: float, setpoints: Setpoints) -> None:
        """Remember what was sent, for the predictions to come."""
        self._newest = slot = (self._newest + 1) % COMMAND_HISTORY
        self._times[slot] = now
        commands = self._commands[:, slot].T
        commands[0], commands[1] = setpoints.roll, setpoints.pitch
        commands[2], commands[3] = setpoints.yaw_rate, setpoints.thrust

    def touch_down(self, which: Bools) -> None:
        self.beliefs["lifted"][which] = False
        for name in ("force", "model_tilt", "thrust"):
            self.beliefs[name][which] = 0.0

    def turn_heading(self, index: int, angle: float) -> None:
        """The nose is `angle` counter-clockwise from where this drone's rigid body points."""
        self._extra_delay.forget()
        belief = self.beliefs[index]
        belief["yaw_offset"] += angle
        belief["yaw"] += angle
        for name in ("tilt_offset", "tilt_bias", "steady_tilt", "tilt_error"):
            belief[name] = 0.0
