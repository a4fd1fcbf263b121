"""Somebody who picks standing drones up, changes their batteries, and puts them down again.

There are as many hands as drones that need one. Each keeps its drone low, and walks round the
other drones and the fixed obstacles.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from cfswarm.core.airspace import Obstacles, fixed_obstacles, footprint_gaps
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Records
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.sim_faults import HANDLINGS, Fault
from cfswarm_sim.furniture import Furniture

_PERIOD, _IDLE_PERIOD = 0.05, 0.25  # s between decisions, with a drone in hand and without
_WAIT = 3.0  # s for which a drone's motors are still before it is touched
_LIFTING = 1.0  # s, after which the hand covers its markers, and unplugs its battery
_HEIGHT = 0.2  # m above where it stood, or will stand
_SPEED, _LOWERING = 0.6, 0.2  # m/s
_GAIN = 2.5  # 1/s, from distance to speed
_TILT, _TURN_RATE = 0.3, 1.5  # rad and rad/s
_PATIENCE = 15.0  # s for which it looks for a way to its place
_BERTH = 1.5  # times the separation, which it keeps from other drones
_ARRIVED, _STRIDE = 0.02, 0.3  # m; the second is how far it looks ahead
# Always to the left, which leads out of the gap between two drones that it cannot pass.
_TURNS = np.exp(1j * np.linspace(0, 2 * np.pi, 24, endpoint=False))


@dataclass
class _Errand:
    fault: Fault
    began: float
    height: float  # m at which it is carried
    heading: float  # rad with which it is put down
    wanted: Floats  # (k, 3) m, the places for it, best first
    give_up: float  # when to put it down wherever it is
    place: Floats | None = None
    unplugged: bool = False


class Person:
    """`plug` is called with a drone and False to take its battery out, and True to put one in."""

    def __init__(
        self,
        mission: Mission,
        drones: Records,
        furniture: Furniture,
        plug: Callable[[int, bool], None],
        rng: Generator,
    ) -> None:
        self._furniture = furniture
        self._mission, self._drones, self._plug, self._rng = mission, drones, plug, rng
        self._jobs = [
            (index, fault)
            for fault in mission.sim.faults
            for index, name in enumerate(mission.names)
            if fault.kind in HANDLINGS and fault.drone in (None, name)
        ]
        self.next_look = 0.0 if self._jobs else math.inf
        self.covered: list[int] = []  # the drones that the cameras cannot see
        self._low = [drone.airframe.battery_low for drone in mission.drones.values()]
        self._errands: dict[int, _Errand] = {}

    def update(self, time: float, flown: float) -> None:
        """`flown` is s since the first thrust; -inf before that."""
        for index, fault in self._jobs.copy():
            if flown >= (fault.at or 0.0) and self._is_due(index, fault, time):
                self._pick_up(index, fault, time)
        self._errands = {i: each for i, each in self._errands.items() if self._drones["held"][i]}
        self.covered = []
        for index, errand in self._errands.items():
            if time > errand.give_up:
                d = self._drones[index]
                if math.dist((d["x"], d["y"]), (d["pad_x"], d["pad_y"])) > _STRIDE:
                    errand.wanted, errand.place = np.array([[d["x"], d["y"], d["ground"]]]), None
                errand.give_up += _PATIENCE
            self._carry(index, errand, time - errand.began - _LIFTING)
        self.next_look = time + (_PERIOD if self._errands else _IDLE_PERIOD)

    def _is_due(self, index: int, fault: Fault, time: float) -> bool:
        d = self._drones[index]
        if not d["on_floor"] or d["held"] or time - max(d["spun_at"], d["touched_at"]) < _WAIT:
            return False
        spent = d["thrust_time"] > -math.inf or d["voltage"] < self._low[index]
        return spent or fault.kind == "carried"

    def _pick_up(self, index: int, fault: Fault, time: float) -> None:
        d = self._drones[index]
        d["held"], d["hand_yaw"] = True, d["yaw"]
        heading = self._rng.uniform(-math.pi, math.pi)
        by_choice = sorted(
            self._mission.drones.values(),
            key=lambda drone: (not drone.spare, math.dist(drone.start[:2], (d["x"], d["y"]))),
        )
        wanted = np.array([fault.place] if fault.place else [each.start for each in by_choice])
        give_up = time + max(fault.duration or 0.0, _PATIENCE)
        self._errands[index] = _Errand(fault, time, d["z"] + _HEIGHT, heading, wanted, give_up)
        if fault.kind == "carried":
            self._jobs.remove((index, fault))

    def _carry(self, index: int, errand: _Errand, since_lifted: float) -> None:
        d, duration = self._drones[index], errand.fault.duration or 0.0
        if 0 <= since_lifted < duration / 2:
            self.covered.append(index)
        busy = since_lifted < duration or since_lifted < 2 * _PERIOD
        unplugged = errand.fault.kind == "battery_swap" and since_lifted >= 0 and busy
        if unplugged != errand.unplugged:
            errand.unplugged = unplugged
            self._plug(index, not unplugged)  # a Crazyflie starts as its battery is plugged in

        others = self._drones_in_the_way(index, errand.height)
        if errand.place is None or _room(np.array([complex(*errand.place[:2])]), others) < 0:
            errand.place = self._free_place(index, errand.wanted, others)
            self._furniture.lay_pad(d, errand.place)
        errand.height = max(errand.height, d["pad_z"] + _HEIGHT)
        in_the_way = np.concatenate((others, self._furniture_between(d["z"], d["z"])))
        here, goal = complex(d["x"], d["y"]), complex(d["pad_x"], d["pad_y"])
        lifted = since_lifted > 0 and d["z"] > errand.height - _HEIGHT - _ARRIVED
        velocity = _walk(here, goal if lifted else here, in_the_way)
        turn = math.remainder(errand.heading - d["hand_yaw"], math.tau)
        d["hand_yaw"] += min(max(turn, -_TURN_RATE * _PERIOD), _TURN_RATE * _PERIOD)
        lowers = not busy and abs(goal - here) < _ARRIVED and abs(turn) < _TURN_RATE * _PERIOD
        climb = -_LOWERING if lowers else min(_GAIN * (errand.height - d["z"]), _SPEED)
        d["hand_velocity"] = velocity.real, velocity.imag, climb
        d["hand_tilt"] = 0.0 if lowers else _TILT

    def _drones_in_the_way(self, index: int, height: float) -> Obstacles:
        drones, (across, _, up) = self._drones, self._mission.safety.radii
        near = drones["z"] + np.minimum(drones["vz"], 0) < height + 1.15 * up  # or so in 1 s
        near[index] = False
        return fixed_obstacles([((d["x"], d["y"], 0), _BERTH * across, 0) for d in drones[near]])

    def _furniture_between(self, low: float, high: float) -> Obstacles:
        """The fixed obstacles that a drone at these heights could meet, widened by a berth."""
        fixed, berth = self._furniture.fixed, self._mission.safety.radii[0]
        z, ball = fixed["center"][:, 2], fixed["radius"] * (fixed["height"] == 0)
        met = fixed[(z - ball < high + berth) & (z + ball + fixed["height"] > low + 1e-9)]
        met["radius"] += berth
        return met

    def _free_place(self, index: int, wanted: Floats, others: Obstacles) -> Floats:
        """The first of `wanted` that is free, or else a place beside the very first."""
        d, mission = self._drones[index], self._mission
        berth = _BERTH * mission.safety.radii[0]
        rings = (berth * np.arange(1, 9)[:, None] * _TURNS).ravel()
        beside = wanted[0] + np.column_stack((rings.real, rings.imag, 0 * rings.real))
        inside = (beside > np.add(mission.arena.min, berth)) & (beside + berth < mission.arena.max)
        places = np.vstack((wanted, beside[inside[:, :2].all(axis=1)]))
        promised = (each.place for i, each in self._errands.items() if i != index)
        taken = fixed_obstacles([(place, berth, 0) for place in promised if place is not None])
        room = []
        for k, place in enumerate(places):
            ground = self._furniture.ground(d, place)
            if k >= len(wanted) and ground < self._furniture.ground(d, wanted[0]):
                place[2] = ground  # beside a table there is no pedestal
            z = max(place[2], ground)
            around = np.concatenate((others, taken, self._furniture_between(z, z + _HEIGHT)))
            room.append(footprint_gaps(around, place).min(initial=_ARRIVED))
            if room[-1] == _ARRIVED:
                break
        return np.array(places[np.argmax(room)], dtype=float)


def _room(points: np.ndarray, shapes: Obstacles) -> Floats:
    """m from each point, x + iy, to the nearest footprint; negative inside one."""
    gaps = footprint_gaps(shapes, np.column_stack((points.real, points.imag)))
    return np.asarray(gaps.min(axis=1, initial=math.inf))


def _walk(here: complex, goal: complex, shapes: Obstacles) -> complex:
    """The velocity toward `goal`, turned as little as leads clear of the shapes."""
    distance = abs(goal - here)
    ahead = (goal - here) / distance if distance else 1.0
    if _room(np.array([here]), shapes)[0] < 0:  # something has come too near
        return complex(_SPEED * _TURNS[_room(here + 0.1 * _TURNS, shapes).argmax()])
    strides = min(distance, _STRIDE) * ahead * _TURNS
    room = np.minimum(*(_room(here + share * strides, shapes) for share in (0.5, 1.0)))
    return complex(min(_GAIN * distance, _SPEED) * ahead * _TURNS[np.minimum(room, 0).argmax()])
