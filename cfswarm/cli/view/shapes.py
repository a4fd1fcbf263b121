"""Meshes and line sets for the 3D view. Meshes are (vertices, triangles); lengths are in m."""

from itertools import combinations, product

import numpy as np

from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.settings import Vector

Mesh = tuple[Floats, Ints]


def revolved(profile: list[tuple[float, float]], sides: int = 24) -> Mesh:
    """The surface that a line of (radius, z) points, bottom first, sweeps about the z axis."""
    angle = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    rings = [
        np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.full(sides, z)])
        for radius, z in profile
    ]
    triangles = []
    for ring, side in product(range(len(profile) - 1), range(sides)):
        a, b = ring * sides + side, ring * sides + (side + 1) % sides
        triangles += [(a, b, b + sides), (a, b + sides, a + sides)]
    return np.vstack(rings), np.array(triangles)


def sphere() -> Mesh:
    """Of radius 1."""
    return revolved([(np.sin(angle), -np.cos(angle)) for angle in np.linspace(0, np.pi, 17)])


def cylinder(radius: float, height: float, sides: int = 24) -> Mesh:
    """Standing on the origin. The rims are doubled so that they are shaded sharp."""
    bottom, top = (radius, 0.0), (radius, height)
    return revolved([(0.0, 0.0), bottom, bottom, top, top, (0.0, height)], sides)


def block(half: Floats, height: float) -> Mesh:
    """Standing on the origin, with these half sides along x and y."""
    vertices, faces = cylinder(1.0, height, sides=4)
    return vertices @ np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 1]]) * (*half, 1), faces


def diamond() -> Mesh:
    return revolved([(0.0, -1.0), (0.7, 0.0), (0.0, 1.0)], sides=4)


def pointer() -> Mesh:
    """A cone of height 1 that stands on its tip."""
    return revolved([(0.0, 0.0), (0.45, 1.0), (0.45, 1.0), (0.0, 1.0)], sides=12)


def quadrotor() -> Mesh:
    """An X frame with arms of length 1 and a nose along +x."""
    rotor, faces = cylinder(0.52, 0.07, sides=16)
    bar, bar_faces = cylinder(0.11, 1.0, sides=6)
    hub, hub_faces = sphere()
    nose, nose_faces = revolved([(0.0, 0.0), (0.2, 0.0), (0.0, 1.15)], sides=8)
    parts = [(hub * [0.42, 0.34, 0.26], hub_faces), (nose[:, [2, 0, 1]], nose_faces)]
    for angle in np.pi / 4 + np.arange(4) * np.pi / 2:
        out = np.array([np.cos(angle), np.sin(angle), 0.0])
        turn = np.array([[-out[1], out[0], 0.0], [0.0, 0.0, 1.0], out])
        parts += [(rotor + out + [0, 0, 0.12], faces), (bar @ turn, bar_faces)]
    offsets = np.cumsum([0] + [len(vertices) for vertices, _ in parts[:-1]])
    triangles = [part[1] + offset for part, offset in zip(parts, offsets, strict=True)]
    return np.vstack([vertices for vertices, _ in parts]), np.vstack(triangles)


def box_edges(low: Vector, high: Vector) -> Floats:
    """(12, 2, 3)."""
    corners = np.array(list(product(*zip(low, high, strict=True))))
    pairs = [(a, b) for a, b in combinations(range(8), 2) if (a ^ b).bit_count() == 1]
    return corners[np.array(pairs)]
