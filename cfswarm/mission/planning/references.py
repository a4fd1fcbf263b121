"""The references that legs are made of. They run on every tick, and never change an array."""

import math
from collections.abc import Callable

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.reference import Bodies, Reference
from cfswarm.mission.schema.steps import Path
from cfswarm.mission.trajectories.polynomials import shifted

ReferenceFunction = Callable[[float, Bodies], Reference]
NO_BODIES = Bodies(np.zeros((0, 3)), np.zeros((0, 3)))


def at_rest(goals: Floats, yaws: Floats) -> Reference:
    zeros = np.zeros((len(goals), 3))
    return Reference(goals.copy(), zeros, zeros.copy(), yaws.copy(), np.zeros(len(goals)))


def constant(reference: Reference) -> ReferenceFunction:
    return lambda time, bodies: reference


def drifting(goals: Floats, yaws: Floats, velocity: Floats, duration: float) -> ReferenceFunction:
    """Goals that move at `velocity` (n, 3), and stop after `duration`."""
    end = at_rest(goals + duration * velocity, yaws)

    def reference(time: float, bodies: Bodies) -> Reference:
        if time >= duration:
            return end
        return Reference(goals + time * velocity, velocity, end.acceleration, end.yaw, end.yaw_rate)

    return reference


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


def following(paths: list[Path | None], goals: Floats, yaws: Floats) -> ReferenceFunction:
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
    # Each drone's pieces get their own stretch of one time axis, so one search finds them all.
    stretch = (end + 1) * np.arange(len(paths))
    keys = piece_start + np.repeat(stretch, [len(s) for s in starts]) - 1e-9
    turns: Bools = np.array([path is not None and path.trajectory.has_yaw for path in paths])

    def reference(time: float, bodies: Bodies) -> Reference:
        time = min(max(time, 0.0), end)
        piece = keys.searchsorted(stretch + time, side="right") - 1
        basis = (time - piece_start[piece])[:, None] ** powers
        value, rate, acceleration = np.einsum("ndak,nk->dna", polynomials[piece], basis)
        return Reference(
            value[:, :3].copy(),
            rate[:, :3].copy(),
            acceleration[:, :3].copy(),
            np.where(turns, wrapped(value[:, 3]), yaws),
            rate[:, 3].copy(),
        )

    return reference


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


def circling(
    center: Floats, velocity: Floats, spokes: Floats, turn_rate: float, duration: float, ramp: float
) -> ReferenceFunction:
    """Drones at `center + spokes`, turning about it at `turn_rate` rad/s and facing it."""
    across = np.column_stack([-spokes[:, 1], spokes[:, 0], np.zeros(len(spokes))])
    inward = np.arctan2(-spokes[:, 1], -spokes[:, 0])

    def reference(time: float, bodies: Bodies) -> Reference:
        clock, rate, acceleration = eased(time, duration, ramp)
        angle, spin = turn_rate * clock, turn_rate * rate
        radial = math.cos(angle) * spokes + math.sin(angle) * across
        tangent = math.cos(angle) * across - math.sin(angle) * spokes
        return Reference(
            center + clock * velocity + radial,
            rate * velocity + spin * tangent,
            acceleration * (velocity + turn_rate * tangent) - spin**2 * radial,
            wrapped(inward + angle),
            np.full(len(spokes), spin),
        )

    return reference


def carried(
    inner: ReferenceFunction, body: int, low: Floats, high: Floats, unseen: Reference
) -> ReferenceFunction:
    """`inner`, moved across the floor with a tracked body while the body is within low..high."""
    level = np.array([1.0, 1.0, 0.0])

    def reference(time: float, bodies: Bodies) -> Reference:
        position, velocity = bodies.position[body], bodies.velocity[body]
        if not math.isfinite(position.sum() + velocity.sum()):
            return unseen
        center = np.minimum(np.maximum(position, low), high)
        own = inner(time, bodies)
        return own._replace(
            position=own.position + level * center,
            velocity=own.velocity + level * (center == position) * velocity,
        )

    return reference
