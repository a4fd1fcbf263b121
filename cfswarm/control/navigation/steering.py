"""The nominal controller: from the navigation function to the acceleration that it asks for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, clamp, minus, norm, row, scaled, set_row
from cfswarm.control.navigation.deadlock import PROGRESS, find_detours, patience
from cfswarm.control.navigation.function import Construction, NavigationFunction, evaluate
from cfswarm.control.navigation.give_way import give_way
from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.control.safety.bodies import authority
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import GRAVITY, Bools, Floats, Ints
from cfswarm.core.compiled import Records, jitable, kernel
from cfswarm.core.reference import Reference, Task
from cfswarm.core.state import Motion, State
from cfswarm.core.vehicle import Vehicle

_BRAKING = 1.8  # m/s^2 planned for the approach to a goal, at up to 1 m/s
_BRAKING_SHARE = 0.55  # the most of a drone's sideways authority that is planned on
_GENTLE = 3.0  # m/s^2 at up to 1 m/s; the rest is left to the filter and to paths
_GENTLE_VERTICAL = 2.0
# A drone whose link drops out keeps its thrust, so a brisk lift-off could end at the ceiling.
_LIFT_OFF, _LIFT_OFF_HEIGHT = 1.6, 0.2  # m/s^2, m
_FASTEST_CLIMB = 0.7  # m/s, up or down
_FASTEST_SINK = 0.6  # m/s, in a landing
_TOUCH_DOWN = 0.3  # m/s
_LOOK_AHEAD = 1.2  # s at cruise speed
_HURRY = 0.25  # by which the gains grow for each m/s of `max_speed` above 1
_GREATEST_HURRY = 1.5
_SETTLING = 0.1  # m from the goal, within which they return to their settings


class Gains(NamedTuple):
    position: float = 2.0  # 1/s
    velocity: float = 5.0  # 1/s
    max_speed: float = 1.0  # m/s


class Nominal(NamedTuple):
    acceleration: Floats  # (n, 3) m/s^2, without gravity or disturbance
    deadlocked: Bools  # (n,) a detour begins on this tick


@jitable
def approach_velocity(downhill: Vector, gains: Gains, braking: float) -> Vector:
    """The paper's -(k_p / k_v) grad psi, m/s, capped so that a drone can stop on its goal."""
    size = max(norm(downhill), 1e-9)
    speed = min(gains.position * size, math.sqrt(2 * braking * size), gains.max_speed)
    return scaled(min(speed / size, _FASTEST_CLIMB / max(abs(downhill[2]), 1e-9)), downhill)


@jitable
def navigation_force(
    approach: Vector, goal_velocity: Vector, velocity: Vector, gain: float
) -> Vector:
    """F_nav / m = -k_p grad psi - k_v (v - v_d) = k_v (approach + v_d - v), m/s^2."""
    return (
        gain * (approach[0] + goal_velocity[0] - velocity[0]),
        gain * (approach[1] + goal_velocity[1] - velocity[1]),
        gain * (approach[2] + goal_velocity[2] - velocity[2]),
    )


@jitable
def _hurried(gains: Gains, distance: float) -> Gains:
    """With the gains of a slow flight, a fast one would spend its time on the last half metre."""
    hurry = clamp(_HURRY * (gains.max_speed - 1), 0.0, _GREATEST_HURRY - 1)
    factor = 1 + hurry * min(distance / _SETTLING, 1.0)
    return Gains(factor * gains.position, factor * gains.velocity, gains.max_speed)


@kernel
def _steer(
    task: Ints,
    swarm: Motion,
    ground: Floats,
    goal: Floats,
    goal_velocity: Floats,
    feed_forward: Floats,
    function: Construction,
    progress: Records,
    braking: Floats,
    airspace: Airspace,
    gains: Gains,
    full_turn: float,
    dt: float,
) -> tuple[Floats, Bools]:
    downhill = evaluate(swarm.position, goal, airspace, function).downhill
    detour, deadlocked = find_detours(progress, dt, task, swarm.position, goal, gains.max_speed)
    reach = _LOOK_AHEAD * max(gains.max_speed, 0.5)
    wanted, intent = np.zeros((len(task), 3)), goal_velocity.copy()
    for i in range(len(task)):
        if task[i] == Task.NAVIGATE:
            straight = minus(row(goal, i), row(swarm.position, i))
            set_row(intent, i, approach_velocity(straight, gains, braking[i]))
    for i in range(len(task)):
        if task[i] == Task.IDLE:
            continue
        way = minus(row(goal, i), row(swarm.position, i))
        own = _hurried(gains, norm(way) * (task[i] == Task.NAVIGATE))
        if task[i] == Task.BRAKE:
            way = 0.0, 0.0, 0.0
        elif task[i] == Task.LAND:
            way = way[0], way[1], 0.0
        elif task[i] != Task.KEEP and norm(way) > 1e-9:
            down, patient = row(downhill, i), patience(progress[i])
            way = give_way(i, swarm, intent, way, down, airspace, reach, full_turn, patient)

        approach = approach_velocity(way, own, braking[i])
        if task[i] == Task.LAND:
            flare = max(swarm.position[i, 2] - ground[i] - 0.1, 0.0)
            approach = approach[0], approach[1], -min(_TOUCH_DOWN + flare, _FASTEST_SINK)
        if norm(row(detour, i)) > 0:
            approach = row(detour, i)

        x, y, z = navigation_force(
            approach, row(goal_velocity, i), row(swarm.velocity, i), own.velocity
        )
        gentle = min(1.0, _GENTLE * max(gains.max_speed, 1.0) / max(math.hypot(x, y), 1e-9))
        wanted[i, 0] = gentle * x + feed_forward[i, 0]
        wanted[i, 1] = gentle * y + feed_forward[i, 1]
        lifting = task[i] == Task.KEEP and swarm.position[i, 2] < ground[i] + _LIFT_OFF_HEIGHT
        up = _LIFT_OFF if lifting else _GENTLE_VERTICAL
        wanted[i, 2] = clamp(z, -_GENTLE_VERTICAL, up) + feed_forward[i, 2]
    return wanted, deadlocked


class Navigation:
    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        airspace: Airspace,
        gains: Gains,
        settings: NavigationSettings,
    ) -> None:
        self._function = NavigationFunction(airspace, settings)
        self._airspace, self._gains = airspace, gains
        self._full_turn = math.radians(settings.turn_deg)
        self._progress = np.zeros(len(vehicles), PROGRESS)
        sideways = [
            authority(each.max_thrust / each.mass, GRAVITY, math.tan(each.max_tilt))[0]
            for each in vehicles
        ]
        wanted = _BRAKING * max(gains.max_speed, 1.0)
        self._braking = np.minimum(_BRAKING_SHARE * np.array(sideways), wanted)

    def update(
        self, state: State, task: Ints, reference: Reference, obstacles: Obstacles
    ) -> Nominal:
        """`obstacles` are the airspace's, as they are now."""
        acceleration, deadlocked = _steer(
            task,
            state.after_tilt_lag,
            state.ground,
            reference.position,
            reference.velocity,
            reference.acceleration,
            self._function.parts,
            self._progress,
            self._braking,
            self._airspace._replace(obstacles=obstacles),
            self._gains,
            self._full_turn,
            state.dt,
        )
        return Nominal(acceleration, deadlocked)
