"""Hard missions, built as a user would type them. The tests fly the small ones too."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfswarm.mission.files.load import mission_from_dict
from cfswarm.mission.schema.mission import Mission


def build(
    starts: Any,
    *goals: Any,
    height: Any = 1.0,
    ceiling: float = 2.4,
    room: float = 0.9,
    hold: float = 0.0,
    overrides: Sequence[str] = (),
    airframe: str = "cf21plus",
    **sections: Any,
) -> Mission:
    """Take off from `starts` (x, y), visit each set of `goals` (x, y, z), and land."""
    names = [f"cf{i + 1}" for i in range(len(starts))]
    points = np.concatenate([np.array(each, dtype=float)[:, :2] for each in (starts, *goals)])
    low, high = points.min(axis=0) - room, points.max(axis=0) + room
    if not np.isscalar(height):
        height = dict(zip(names, height, strict=True))
    steps: list[Any] = [{"takeoff": {"height": height}}]
    steps += [{"goto": dict(zip(names, np.array(each).tolist(), strict=True))} for each in goals]
    steps += [{"hold": hold}] * (hold > 0) + ["land"]
    drones = {
        name: {"airframe": airframe, "start": [float(x), float(y), 0.0]}
        for name, (x, y) in zip(names, starts, strict=True)
    }
    arena = {"min": [*low.tolist(), 0.0], "max": [*high.tolist(), ceiling]}
    data = {"arena": arena, "drones": drones, "steps": steps} | sections
    return mission_from_dict(data, overrides=overrides)


def lifted(points: Any, height: Any = 1.0) -> np.ndarray:
    return np.column_stack([points, np.broadcast_to(height, len(points))])


def ring_points(count: int, spacing: float = 0.55) -> np.ndarray:
    radius = max(1.3, spacing / (2 * math.sin(math.pi / count)))
    angles = 2 * math.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def grid_points(count: int, spacing: float = 0.5) -> np.ndarray:
    columns = math.ceil(math.sqrt(count))
    points = spacing * np.array([divmod(i, columns) for i in range(count)], dtype=float)
    return points - points.mean(axis=0)


def ring_swap(count: int, **options: Any) -> Mission:
    points = ring_points(count)
    return build(points, lifted(-points), **options)


def shuffled_grid(count: int, seed: int = 0, spacing: float = 0.5, **options: Any) -> Mission:
    points = grid_points(count, spacing)
    order = np.random.default_rng(seed).permutation(count) if count > 2 else [1, 0]
    return build(points, lifted(points[order]), **options)


def mirrored_grid(count: int, **options: Any) -> Mission:
    """Every path runs through the middle, where with an odd square one drone stays put."""
    points = grid_points(count)
    return build(points, lifted(-points), **options)


def line_reversal(count: int, **options: Any) -> Mission:
    points = np.column_stack([0.5 * np.arange(count), np.zeros(count)])
    return build(points, lifted(points[::-1]), **options)


def vertical_swap(gap: float = 1.0, count: int = 2, **options: Any) -> Mission:
    starts = np.column_stack([0.6 * np.arange(count), np.zeros(count)])
    heights = 0.6 + gap * np.arange(count)
    stack = lifted(np.zeros((count, 2)), heights)
    goals = stack, stack[::-1], lifted(starts)
    return build(starts, *goals, ceiling=heights[-1] + 0.7, **options)


def parked_wall(parked: int = 5, room: float = 0.25, **options: Any) -> Mission:
    """A row of drones from wall to wall, under a ceiling too low to pass over them."""
    row = np.column_stack([np.zeros(parked), 0.5 * (np.arange(parked) - (parked - 1) / 2)])
    starts, goals = np.vstack([[-1.3, 0], row]), np.vstack([[1.3, 0], row])
    return build(starts, lifted(goals, 0.5), height=0.5, ceiling=0.9, room=room, **options)


def caged(**options: Any) -> Mission:
    """The goal is the middle of a ring of parked drones, under a low ceiling."""
    angles = 2 * math.pi * np.arange(6) / 6
    cage = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    starts, goals = np.vstack([[-1.5, 0], cage]), np.vstack([[0, 0], cage])
    return build(
        starts, lifted(goals, 0.5), lifted(starts, 0.5), height=0.5, ceiling=0.9, **options
    )


def moving_formation(count: int, **options: Any) -> Mission:
    points = grid_points(count)
    return build(points, lifted(points + np.array([2.0, 0.5]), 1.3), hold=2, **options)
