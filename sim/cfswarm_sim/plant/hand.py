"""A drone in somebody's hand, which moves it as the record's `hand_` fields say."""

import math

from cfswarm.core.compiled import Record, jitable
from cfswarm_sim.plant.body import feel, multiply

_LAG = 0.15  # s in which the hand takes up a speed or an attitude
_TREMOR, _TREMOR_RATE = 0.5, 2 * math.pi * 8.3  # m/s^2 and rad/s


@jitable
def carry(d: Record, time: float, dt: float) -> None:
    """In place of its own motion. The hand lets go when it has lowered it onto its pad."""
    shake = _TREMOR_RATE * time + d.torque_phase
    d.ax = (d.hand_velocity[0] - d.vx) / _LAG + _TREMOR * math.sin(0.83 * shake)
    d.ay = (d.hand_velocity[1] - d.vy) / _LAG + _TREMOR * math.sin(1.13 * shake)
    d.az = (d.hand_velocity[2] - d.vz) / _LAG + _TREMOR * math.sin(shake)
    d.vx, d.vy, d.vz = d.vx + dt * d.ax, d.vy + dt * d.ay, d.vz + dt * d.az
    d.x, d.y, d.z = d.x + dt * d.vx, d.y + dt * d.vy, d.z + dt * d.vz
    feel(d, dt)

    roll, pitch = d.hand_tilt * math.sin(1.9 * time), d.hand_tilt * math.cos(1.3 * time)
    heading = (0.0, 0.0, math.sin(d.hand_yaw / 2), math.cos(d.hand_yaw / 2))
    wanted = multiply(heading, (roll / 2, pitch / 2, 0.0, 1.0))
    x, y, z, w = multiply((-d.qx, -d.qy, -d.qz, d.qw), wanted)
    gain = math.copysign(2 / _LAG, w)
    d.wx, d.wy, d.wz = gain * x, gain * y, gain * z
    turn = (0.5 * dt * d.wx, 0.5 * dt * d.wy, 0.5 * dt * d.wz, 1.0)
    d.qx, d.qy, d.qz, d.qw = multiply((d.qx, d.qy, d.qz, d.qw), turn)

    d.touched_at, d.on_floor = time, d.hand_velocity[2] < 0 and d.z <= d.pad_z
    if d.on_floor:
        d.held, d.z, d.vx, d.vy, d.vz = False, d.pad_z, 0.0, 0.0, 0.0
