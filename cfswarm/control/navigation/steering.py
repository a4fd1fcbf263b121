"""The nominal controller: from the navigation function to the acceleration that it asks for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import (
    Vector,
    clamp,
    copy_to,
    hypot,
    minus,
    norm,
    plus,
    row,
    scaled,
    set_row,
)
from cfswarm.control.navigation.deadlock import PROGRESS, find_detours, parked_weight
from cfswarm.control.navigation.function import Construction, construction, evaluate
from cfswarm.control.navigation.give_way import give_way, turned
from cfswarm.control.navigation.passing import Traffic
from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.control.navigation.tuning import NAVIGATION_TUNING, NavigationTuning, SteeringTuning
from cfswarm.control.safety.bodies import authority
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import GRAVITY, Bools, Floats, Ints
from cfswarm.core.compiled import Records, jitable, kernel
from cfswarm.core.reference import Reference, Steering, Task
from cfswarm.core.state import Motion, State
from cfswarm.core.tuning import Packed, packed
from cfswarm.core.vehicle import Vehicle

# What a drone made of its neighbours when it last looked at them.
_AVOIDANCE = np.dtype(
    [
        ("push", "f8", 3),  # m that they add to the way downhill
        ("turn", "f8", 3),  # from `give_way`
    ]
)
_FREE = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0)


class Gains(NamedTuple):
    position: float = 2.0  # 1/s
    velocity: float = 5.0  # 1/s
    max_speed: float = 1.0  # m/s


class Nominal(NamedTuple):
    acceleration: Floats  # (n, 3) m/s^2, without gravity or disturbance
    deadlocked: Bools  # (n,) a detour begins on this tick


# The gains, psi's parts, each drone's planned braking in m/s^2, the full turn in rad, and the
# tuning. A plain tuple is quicker to hand to a kernel than a named one.
_Setup = tuple[Gains, Construction, Floats, float, Packed[NavigationTuning]]


@jitable
def approach_velocity(downhill: Vector, gains: Gains, braking: float, max_climb: float) -> Vector:
    """The paper's -(k_p / k_v) grad psi, m/s, capped so that a drone can stop on its goal."""
    size = max(norm(downhill), 1e-9)
    speed = min(gains.position * size, math.sqrt(2 * braking * size), gains.max_speed)
    return scaled(min(speed / size, max_climb / max(abs(downhill[2]), 1e-9)), downhill)


@jitable
def navigation_force(
    approach: Vector, goal_velocity: Vector, velocity: Vector, gain: float
) -> Vector:
    """F_nav / m = -k_p grad psi - k_v (v - v_d) = k_v (approach + v_d - v), m/s^2."""
    return scaled(gain, minus(plus(approach, goal_velocity), velocity))


@jitable
def _scheduled_gains(
    gains: Gains, distance: float, top_speed: float, tuning: SteeringTuning
) -> Gains:
    """The gains, raised for a fast flight, which would else linger on its last half metre."""
    speed = min(gains.max_speed, top_speed)
    growth = clamp(tuning.gain_growth * (speed - 1), 0.0, tuning.max_gain_factor - 1)
    factor = 1 + growth * min(distance / tuning.settling, 1.0)
    return Gains(factor * gains.position, factor * gains.velocity, speed)


@kernel
def _steer(
    task: Ints,
    reference: Reference,
    beyond: Floats,
    top_speed: Floats,
    swarm: Motion,
    ground: Floats,
    airspace: Airspace,
    progress: Records,
    avoidance: Records,
    looking: Ints,
    setup: _Setup,
    dt: float,
) -> tuple[Floats, Bools]:
    base_gains, function, braking, full_turn, tunings = setup
    (position, velocity), goal, speed = swarm, reference.position, base_gains.max_speed
    tuning, limits = tunings[0], tunings[0].steering
    downhill = evaluate(looking, position, goal, airspace, function, tuning.function).downhill
    detour, deadlocked = find_detours(
        progress, dt, task, position, goal, beyond, speed, tuning.deadlock
    )
    wanted, intent = np.zeros((len(task), 3)), reference.velocity.copy()
    for i in range(len(task)):
        if task[i] == Task.NAVIGATE:
            way = minus(row(goal, i), row(position, i))
            set_row(intent, i, approach_velocity(way, base_gains, braking[i], limits.max_climb))
    reach = tuning.give_way.look_ahead * max(speed, tuning.give_way.least_cruise)
    radii = airspace.radii[0], airspace.radii[1], airspace.radii[2]
    traffic = Traffic(position, velocity, intent, radii, reach, full_turn, tuning)
    for slot, i in enumerate(looking):
        way, (push, turn) = minus(row(goal, i), row(position, i)), _FREE
        if task[i] in (Task.NAVIGATE.value, Task.FOLLOW.value) and norm(way) > 1e-9:
            weight = parked_weight(progress[i], tuning.deadlock)
            push = scaled(max(weight, tuning.deadlock.least_push), minus(row(downhill, slot), way))
            turn = give_way(i, traffic, way, weight)
        copy_to(avoidance[i].push, push)
        copy_to(avoidance[i].turn, turn)
    for i in range(len(task)):
        if task[i] == Task.IDLE:
            continue
        way = minus(row(goal, i), row(position, i))
        gains = _scheduled_gains(
            base_gains, norm(way) * (task[i] == Task.NAVIGATE), top_speed[i], limits
        )
        if task[i] == Task.BRAKE:
            way = 0.0, 0.0, 0.0
        elif task[i] == Task.LAND:
            way = way[0], way[1], 0.0
        elif task[i] != Task.KEEP:
            way = turned(plus(way, avoidance[i].push), avoidance[i].turn)

        approach = approach_velocity(way, gains, braking[i], limits.max_climb)
        if task[i] == Task.LAND:
            flare = max(position[i, 2] - ground[i] - limits.flare_height, 0.0)
            approach = approach[0], approach[1], -min(limits.touch_down + flare, limits.max_sink)
        if norm(row(detour, i)) > 0:
            approach = row(detour, i)

        goal_velocity = row(reference.velocity, i)
        x, y, z = navigation_force(approach, goal_velocity, row(velocity, i), gains.velocity)
        share = min(1.0, limits.max_accel * max(gains.max_speed, 1.0) / max(hypot(x, y), 1e-9))
        lifting = task[i] == Task.KEEP and position[i, 2] < ground[i] + limits.lift_off_height
        up = limits.lift_off_accel if lifting else limits.max_vertical_accel
        limited = share * x, share * y, clamp(z, -limits.max_vertical_accel, up)
        set_row(wanted, i, plus(limited, row(reference.acceleration, i)))
    return wanted, deadlocked


class Navigation:
    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        airspace: Airspace,
        gains: Gains,
        settings: NavigationSettings,
        tuning: NavigationTuning = NAVIGATION_TUNING,
    ) -> None:
        self._airspace, self._progress = airspace, np.zeros(len(vehicles), PROGRESS)
        sideways = [
            authority(each.max_thrust / each.mass, GRAVITY, math.tan(each.max_tilt))[0]
            for each in vehicles
        ]
        wanted = tuning.steering.braking * max(gains.max_speed, 1.0)
        braking = np.minimum(tuning.steering.braking_share * np.array(sideways), wanted)
        full_turn = math.radians(settings.turn_deg)
        self._setup = gains, construction(settings), braking, full_turn, packed(tuning)
        self._avoidance = np.array([_FREE] * len(vehicles), _AVOIDANCE)
        self._renewal, self._next = tuning.renewal, 0
        self._twice_round = np.tile(np.arange(len(vehicles)), 2)

    def reset(self, drones: Bools) -> None:
        """Forget these drones' progress, detours and neighbours."""
        self._progress[drones], self._avoidance[drones] = 0, _FREE

    def update(self, state: State, steering: Steering) -> Nominal:
        room = state.after_tilt_lag, state.ground, self._airspace.among(steering.obstacles)
        kept = self._progress, self._avoidance, self._looking(state.dt)
        return Nominal(*_steer(*steering[:-1], *room, *kept, self._setup, state.dt))

    def _looking(self, dt: float) -> Ints:
        """The drones whose turn it is to look at their neighbours."""
        count, first = len(self._progress), self._next
        due = min(max(round(count * dt / self._renewal.period), self._renewal.fewest), count)
        self._next = (first + due) % count
        return self._twice_round[first : first + due]
