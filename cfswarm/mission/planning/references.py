"""The references that legs are made of. They run on every tick, and never change an array.

Each is called with a time and the tracked bodies. They are plain data, so that another process
can plan them.
"""

import math
from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.reference import Bodies, Reference
from cfswarm.mission.schema.steps import Path
from cfswarm.mission.trajectories.polynomials import shifted

NO_BODIES = Bodies(np.zeros((0, 3)), np.zeros((0, 3)))


def at_rest(goals: Floats, yaws: Floats) -> Reference:
    zeros = np.zeros((len(goals), 3))
    return Reference(goals.copy(), zeros, zeros.copy(), yaws.copy(), np.zeros(len(goals)))


@dataclass(frozen=True)
class Drifting:
    """Goals that move at a constant velocity until they come to their `end`."""

    start: Floats  # (n, 3) m
    end: Reference
    velocity: Floats  # (n, 3) m/s
    duration: float = 0.0  # s

    def __call__(self, time: float, bodies: Bodies) -> Reference:
        if time >= self.duration:
            return self.end
        return self.end._replace(position=self.start + time * self.velocity, velocity=self.velocity)


def constant(goals: Floats, yaws: Floats) -> Drifting:
    return Drifting(goals, at_rest(goals, yaws), np.zeros_like(goals))


def wrapped(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def piece_table(path: Path, here: Floats) -> tuple[Floats, Floats]:
    """Durations (pieces,) and coefficients (pieces, 4, powers), as flown by a drone at `here`."""
    pieces = np.array(path.trajectory.pieces)
    coefficients = pieces[:, 1:].reshape(len(pieces), 4, -1)
    if path.reverse:
        coefficients, pieces = shifted(coefficients, pieces[:, 0])[::-1], pieces[::-1]
    scale = -path.time_scale if path.reverse else path.time_scale
    coefficients = coefficients / scale ** np.arange(coefficients.shape[2])
    if path.relative:
        coefficients[:, :3, 0] += here - coefficients[0, :3, 0]
    coefficients[:, :3, 0] += path.offset
    return pieces[:, 0] * path.time_scale, coefficients


def with_derivatives(coefficients: Floats) -> Floats:
    """(pieces, 4, powers) to (pieces, 3, 4, powers): the value, its rate and its acceleration."""
    table = np.zeros((len(coefficients), 3, *coefficients.shape[1:]))
    table[:, 0] = coefficients
    for order in (1, 2):
        table[:, order, :, :-1] = table[:, order - 1, :, 1:] * np.arange(1, table.shape[3])
    return table


@dataclass(frozen=True)
class Following:
    """Each drone's pieces have their own stretch of one time axis, so one search finds them all."""

    polynomials: Floats  # (pieces, 3, 4, powers)
    piece_start: Floats  # (pieces,) s
    keys: Floats  # (pieces,) the same on that axis
    stretch: Floats  # (n,) s at which each drone's begins
    end: float  # s
    turns: Bools  # (n,) its path has a yaw
    yaws: Floats  # (n,) rad, for the others

    def __call__(self, time: float, bodies: Bodies) -> Reference:
        time = min(max(time, 0.0), self.end)
        piece = self.keys.searchsorted(self.stretch + time, side="right") - 1
        basis = (time - self.piece_start[piece])[:, None] ** np.arange(self.polynomials.shape[3])
        value, rate, acceleration = np.einsum("ndak,nk->dna", self.polynomials[piece], basis)
        return Reference(
            value[:, :3].copy(),
            rate[:, :3].copy(),
            acceleration[:, :3].copy(),
            np.where(self.turns, wrapped(value[:, 3]), self.yaws),
            rate[:, 3].copy(),
        )


def following(paths: list[Path | None], goals: Floats, yaws: Floats) -> Following:
    """One path for each drone, evaluated all at once. A drone with none keeps its goal."""
    tables = [piece_table(path, goals[i]) if path else None for i, path in enumerate(paths)]
    powers = np.arange(max((t[1].shape[2] for t in tables if t), default=1), dtype=float)
    end = max((t[0].sum() for t in tables if t), default=0.0)
    starts, blocks = [], []
    for drone, table in enumerate(tables):
        durations, coefficients = table or (np.zeros(0), np.zeros((0, 4, 1)))
        # One more, constant, piece holds the last point.
        block = np.zeros((len(durations) + 1, 4, len(powers)))
        block[:-1, :, : coefficients.shape[2]] = coefficients
        block[-1, :, 0] = block[-2] @ durations[-1] ** powers if table else (*goals[drone], 0)
        blocks.append(block)
        starts.append(np.concatenate([[0], durations.cumsum()]))
    polynomials = with_derivatives(np.concatenate(blocks))
    piece_start = np.concatenate(starts)
    stretch = (end + 1) * np.arange(len(paths), dtype=np.float64)
    keys = piece_start + np.repeat(stretch, [len(s) for s in starts]) - 1e-9
    turns = np.array([path is not None and path.trajectory.has_yaw for path in paths])
    return Following(polynomials, piece_start, keys, stretch, end, turns, yaws)


def eased(time: float, duration: float, ramp: float) -> tuple[float, float, float]:
    """A clock that starts and stops smoothly: its reading, rate (0 to 1) and acceleration.

    It reads `duration - ramp` at the end.
    """
    time = min(max(time, 0.0), duration)
    if time > duration / 2:
        reading, rate, acceleration = eased(duration - time, duration, ramp)
        return duration - ramp - reading, rate, -acceleration
    if time >= ramp:
        return time - ramp / 2, 1.0, 0.0
    u = time / ramp
    return ramp * u**3 * (1 - u / 2), u * u * (3 - 2 * u), 6 * u * (1 - u) / ramp


@dataclass(frozen=True)
class Circling:
    """Drones at `center + spokes`, turning about it and facing it."""

    center: Floats  # (3,) m
    velocity: Floats  # (3,) m/s
    spokes: Floats  # (n, 3) m
    turn_rate: float  # rad/s
    duration: float  # s
    ramp: float  # s

    def __call__(self, time: float, bodies: Bodies) -> Reference:
        spokes, velocity, turn_rate = self.spokes, self.velocity, self.turn_rate
        clock, rate, acceleration = eased(time, self.duration, self.ramp)
        angle, spin, across = turn_rate * clock, turn_rate * rate, spokes[:, [1, 0, 2]] * (-1, 1, 0)
        radial = math.cos(angle) * spokes + math.sin(angle) * across
        tangent = math.cos(angle) * across - math.sin(angle) * spokes
        return Reference(
            self.center + clock * velocity + radial,
            rate * velocity + spin * tangent,
            acceleration * (velocity + turn_rate * tangent) - spin**2 * radial,
            wrapped(np.arctan2(-spokes[:, 1], -spokes[:, 0]) + angle),
            np.full(len(spokes), spin),
        )


@dataclass(frozen=True)
class Carried:
    """`inner`, moved across the floor with a tracked body while the body is within low..high."""

    inner: Drifting | Circling
    body: int
    low: Floats  # (3,) m
    high: Floats
    unseen: Reference  # while the body has never been

    def __call__(self, time: float, bodies: Bodies) -> Reference:
        position, velocity = bodies.position[self.body], bodies.velocity[self.body]
        if not math.isfinite(position.sum() + velocity.sum()):
            return self.unseen
        center, own = np.clip(position, self.low, self.high), self.inner(time, bodies)
        return own._replace(
            position=own.position + center * (1, 1, 0),
            velocity=own.velocity + (center == position) * velocity * (1, 1, 0),
        )
