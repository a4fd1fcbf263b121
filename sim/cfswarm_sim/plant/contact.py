"""Drones that touch: they bounce, are set spinning, and each loses a propeller."""

from cfswarm.core.compiled import Record, Records, jitable
from cfswarm_sim.plant.body import to_body

# A drone is a level ellipsoid, in arm lengths: 14 cm across and 4 cm high for a Crazyflie.
RADIUS, HALF_HEIGHT = 1.5, 0.45
RESTITUTION = 0.3
_SPIN_SHARE = 0.2  # of the impulse, which acts at an arm's length


@jitable
def knock(d: Record, x: float, y: float, z: float) -> None:
    """By this impulse, N s."""
    d.vx, d.vy, d.vz = d.vx + x / d.mass, d.vy + y / d.mass, d.vz + z / d.mass
    forward, left, up = to_body(d, x, y, z)
    d.wx += _SPIN_SHARE * d.arm * (up - left) / d.inertia[0]
    d.wy += _SPIN_SHARE * d.arm * forward / d.inertia[1]
    d.lost_propeller = True


@jitable
def collide(drones: Records) -> None:
    for i in range(len(drones)):
        a = drones[i]
        for j in range(i):
            b = drones[j]
            across = RADIUS * (a.arm + b.arm)
            if abs(a.x - b.x) > across or (a.on_floor and b.on_floor):
                continue
            high = HALF_HEIGHT * (a.arm + b.arm)
            x, y, z = (a.x - b.x) / across, (a.y - b.y) / across, (a.z - b.z) / high
            if x * x + y * y + z * z >= 1:
                continue
            x, y, z = x / across, y / across, z / high  # the normal, at any length
            closing = (b.vx - a.vx) * x + (b.vy - a.vy) * y + (b.vz - a.vz) * z
            if closing > 0:
                mass = a.mass * b.mass / (a.mass + b.mass)
                impulse = (1 + RESTITUTION) * mass * closing / (x * x + y * y + z * z)
                knock(a, impulse * x, impulse * y, impulse * z)
                knock(b, -impulse * x, -impulse * y, -impulse * z)
                a.collided = b.collided = True
