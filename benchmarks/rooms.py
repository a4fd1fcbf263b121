"""Rooms that are hard to cross, built as a user would type them. The tests fly them."""

import cmath
import math
from typing import Any

import numpy as np

from benchmarks.scenarios import build, grid_points, lifted
from cfswarm.mission.schema.mission import Mission

NARROWEST = 0.7  # m, of a window
CEILING = 2.4  # m


def box(middle: complex, size: tuple[float, float], z: tuple[float, float], yaw: float) -> Any:
    low = [middle.real - size[0] / 2, middle.imag - size[1] / 2, z[0]]
    high = [middle.real + size[0] / 2, middle.imag + size[1] / 2, z[1]]
    return {"box": {"min": low, "max": high}, "yaw_deg": math.degrees(yaw)}


def wall(
    middle: complex, yaw: float, length: float, height: float, thick: float, windows: Any = ()
) -> list[Any]:
    """Along its own x axis. A window is its place along that, its width, its sill and its top."""
    pieces, edge = [], -length / 2
    for place, width, sill, top in sorted(windows):
        left, right = place - width / 2, place + width / 2
        pieces += [(edge, left, 0, height), (left, right, 0, sill), (left, right, top, height)]
        edge = right
    return [
        box(middle + cmath.rect((a + b) / 2, yaw), (b - a, thick), (bottom, top), yaw)
        for a, b, bottom, top in [*pieces, (edge, length / 2, 0, height)]
        if b > a and top > bottom
    ]


def partition(side: float = NARROWEST, thick: float = 0.1) -> list[Any]:
    """A wall along y through the origin, with one square window."""
    window = 0.6, side, 1.3 - side / 2, 1.3 + side / 2
    return wall(0j, math.pi / 2, 12.0, CEILING, thick, [window])


def _beside(count: int, thick: float) -> np.ndarray:
    points = grid_points(count, 0.55)
    return points - (points[:, 0].max() + 1 + thick / 2, 0)


def one_way(count: int, side: float = NARROWEST, thick: float = 0.1, **options: Any) -> Mission:
    """All go through one window."""
    starts = _beside(count, thick)
    return build(starts, lifted(-starts), obstacles=partition(side, thick), **options)


def both_ways(count: int, side: float = NARROWEST, thick: float = 0.1, **options: Any) -> Mission:
    """Two groups change sides through one window. In a thick wall that is a tunnel."""
    half = _beside(count // 2, thick)
    starts = np.vstack([half, -half])
    return build(starts, lifted(-starts), obstacles=partition(side, thick), **options)


def parked_in_the_window(depth: float = 0.0, thick: float = 0.1, **options: Any) -> Mission:
    """One drone hovers `depth` m before the window's middle, and two must pass it."""
    far = 1.2 + thick / 2
    starts = np.array([[-far, 0.6], [-far, -0.6], [far, -0.2]])
    parked = np.vstack([[-depth, 0.6, 1.3], lifted(starts[1:])])
    passed = parked * [[1, 1, 1], [-1, 1, 1], [-1, 1, 1]]
    return build(starts, parked, passed, obstacles=partition(thick=thick), **options)
