"""Obstacles: a drone stands on the top of a fixed one, and hits anything else of them.

To them a drone is an upright cylinder, from its feet to the top of its propellers.
"""

import math

from cfswarm.control.geometry import Vector, clamp, dot, footprint_gap, hypot
from cfswarm.core.compiled import Record, Records, jitable
from cfswarm_sim.plant.body import LEDGE
from cfswarm_sim.plant.contact import HALF_HEIGHT, RADIUS, RESTITUTION, knock

_PUSH_LAG, _FASTEST_PUSH = 0.02, 0.3  # s and m/s, at which one that has sunk in is pushed out


@jitable
def meet(d: Record, solids: Records, motions: Records) -> None:
    """Finds its `ground`, and notes the first obstacle that it hits."""
    d.ground, forbidden = d.floor, 0
    for k in range(len(solids)):
        solid = solids[k]
        reach = solid.radius + solid.half[0] + solid.half[1] + RADIUS * d.arm
        if abs(d.x - solid.center[0]) > reach or abs(d.y - solid.center[1]) > reach:
            continue
        across, side = footprint_gap(solid, (d.x, d.y, d.z))
        rest = solid.center[2] + solid.height + d.legs
        ledge = min(LEDGE, solid.height + 1e-9)  # but never from underneath
        if solid.height > 0 and not motions[k].moves and d.z > rest - ledge:
            # Of two tops that are flush, it stands on the landable one.
            if across <= 0 and rest > d.ground + (-1e-9 if solid.landable else 1e-9):
                d.ground, forbidden = rest, 0 if solid.landable else k + 1
        elif not d.held:
            depth, normal = _overlap(d, solid, across, side)
            if depth > 0:
                _bounce(d, solid, motions[k].spin, depth, normal)
                d.hit_obstacle = d.hit_obstacle or k + 1
    if d.on_floor and d.z <= d.ground:
        d.hit_obstacle = d.hit_obstacle or forbidden


@jitable
def move(solids: Records, motions: Records, dt: float) -> None:
    for k in range(len(solids)):
        if motions[k].moves:
            solid, angle = solids[k], dt * motions[k].spin
            solid.heading *= complex(math.cos(angle), math.sin(angle))
            for axis in range(3):
                solid.center[axis] += dt * solid.velocity[axis]


@jitable
def _overlap(d: Record, solid: Record, across: float, side: complex) -> tuple[float, Vector]:
    """How deep it is in the obstacle, m, and the shortest way out."""
    z, head = d.z - solid.center[2], HALF_HEIGHT * d.arm
    beside = RADIUS * d.arm - across
    if solid.height == 0:
        level, up = max(solid.radius - beside, 0.0), z - clamp(z, -head, d.legs)
        distance = hypot(level, up)
        if distance > 0:
            level, up = level / distance, up / distance
            return solid.radius - distance, (level * side.real, level * side.imag, up)
        return solid.radius, (side.real, side.imag, 0.0)
    over, under = solid.height + d.legs - z, z + head
    if over <= 0 or (
        across <= 0 and over < min(beside, solid.height / 2)
    ):  # an edge carries nothing
        return over, (0.0, 0.0, 1.0)
    if under < beside:
        return under, (0.0, 0.0, -1.0)
    return beside, (side.real, side.imag, 0.0)


@jitable
def _bounce(d: Record, solid: Record, spin: float, depth: float, normal: Vector) -> None:
    relative = (
        d.vx - solid.velocity[0] + spin * (d.y - solid.center[1]),
        d.vy - solid.velocity[1] - spin * (d.x - solid.center[0]),
        d.vz - solid.velocity[2],
    )
    leaving = dot(relative, normal)
    wanted = max(-RESTITUTION * leaving, min(depth / _PUSH_LAG, _FASTEST_PUSH))
    impulse = d.mass * max(wanted - leaving, 0.0)
    knock(d, impulse * normal[0], impulse * normal[1], impulse * normal[2])
