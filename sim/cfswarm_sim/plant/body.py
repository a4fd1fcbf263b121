"""Motors, battery, rigid body and floor."""

import math

from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND
from cfswarm_sim.plant.records import GEOMETRIC

_YAW_ARM = 0.152  # a motor's yaw torque over its thrust, in arm lengths: 7 mm on a Crazyflie
_SPIN_DAMPING = 0.3  # 1/s
_FRICTION = 0.6
_SETTLE_RATE = 40.0  # 1/s, at which the legs level a drone on the floor
_PAD_RADIUS = 0.15  # m; a start above the floor is a pedestal this wide
LEDGE = 0.02  # m; a drone whose feet are no further under a top gets onto it
_ACCELEROMETER_LAG, _ACCELEROMETER_RANGE = 0.0075, 24.0  # s, of the firmware's 30 Hz filter; g
_FULL_THRUST_VOLTAGE = 3.1  # of a cell; below it, full scale is out of the motors' reach
_UNCOMPENSATED = 0.12  # thrust lost per volt of slow sag, despite battery compensation


@jitable
def drive_motors(d: Record, dt: float) -> None:
    """First-order motors on a pack that sags under their load."""
    spent = 1.0 - d.charge
    depletion = 0.45 * spent + 0.35 * spent**8  # V: a plateau, then the knee
    gain = d.thrust_scale * (1 - d.weakness) * (1 - _UNCOMPENSATED * (d.slow_sag + depletion))
    ceiling = min(1.0, (d.voltage / d.cells / _FULL_THRUST_VOLTAGE) ** 2) * d.full_scale / 4
    blend = 1.0 - math.exp(-dt / d.motor_lag) if d.motor_lag > 0 else 1.0
    total = 0.0
    for k in range(4):
        asked = d.motor_command[k] / FULL_SCALE_COMMAND * d.full_scale / 4
        if asked < 0.99 * d.motor_min or (k == 0 and (d.motor_failed or d.lost_propeller)):
            asked = 0.0
        d.motor[k] += blend * (gain * min(asked, ceiling) - d.motor[k])
        if d.motor[k] < 1e-9:  # never decay into denormal numbers, which are slow
            d.motor[k] = 0.0
        total += d.motor[k]
    d.thrust = total

    load = total / (d.full_scale * d.thrust_scale)
    d.charge = max(d.charge - d.drain * dt * total / (d.mass * GRAVITY), 0.0)
    d.slow_sag += dt / 20.0 * (0.18 * d.sag * load - d.slow_sag)
    d.voltage = d.cells * max(d.full_voltage - depletion - d.slow_sag - d.sag * load, 2.0)
    if d.forced_voltage > 0:
        d.voltage = d.forced_voltage


@jitable
def thrust_axis(d: Record) -> tuple[float, float, float]:
    """Body z in the world frame."""
    x, y, z, w = d.qx, d.qy, d.qz, d.qw
    return 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)


@jitable
def translate(d: Record, dt: float) -> None:
    up_x, up_y, up_z = thrust_axis(d)
    over_pad = (d.x - d.pad_x) ** 2 + (d.y - d.pad_y) ** 2 < _PAD_RADIUS**2
    rest = d.pad_z if d.pedestal and over_pad and d.z > d.pad_z - LEDGE else d.floor
    rest = max(rest, d.ground)
    # Ground effect: a tenth more thrust on the floor, fading over a few arm lengths.
    d.thrust *= 1 + 0.1 * d.ground_effect / (1 + ((d.z - rest) / (1.5 * d.arm)) ** 2)

    # Most drag is the rotors', so it fades when they stop.
    rotors = 0.25 + 0.75 * min(d.thrust / (0.5 * d.mass * GRAVITY), 1.0)
    fx = d.thrust * up_x + d.air_force[0] + rotors * d.drag_level * (d.wind[0] - d.vx)
    fy = d.thrust * up_y + d.air_force[1] + rotors * d.drag_level * (d.wind[1] - d.vy)
    fz = d.thrust * up_z + d.air_force[2] + rotors * d.drag_vertical * (d.wind[2] - d.vz)
    vx, vy = d.vx + dt * fx / d.mass, d.vy + dt * fy / d.mass
    vz = d.vz + dt * (fz / d.mass - GRAVITY)
    z = d.z + 0.5 * dt * (d.vz + vz)

    d.on_floor = z <= rest and vz <= 0
    if d.on_floor:
        d.impact_speed = max(d.impact_speed, -d.vz)
        slide = math.hypot(vx, vy)
        keep = max(1 + _FRICTION * vz / slide, 0.0) if slide > 0 else 0.0
        vx, vy, vz, z = vx * keep, vy * keep, 0.0, rest
    d.ax, d.ay, d.az = (vx - d.vx) / dt, (vy - d.vy) / dt, (vz - d.vz) / dt
    d.x += 0.5 * dt * (d.vx + vx)
    d.y += 0.5 * dt * (d.vy + vy)
    d.z, d.vx, d.vy, d.vz = max(z, rest), vx, vy, vz
    feel(d, dt)


@jitable
def feel(d: Record, dt: float) -> None:
    """The accelerometer."""
    gx, gy, gz = d.ax / GRAVITY, d.ay / GRAVITY, d.az / GRAVITY + 1
    d.felt_x, d.felt_y, d.felt_z = to_body(d, gx, gy, gz)
    d.acc_z += dt / (dt + _ACCELEROMETER_LAG) * (min(d.felt_z, _ACCELEROMETER_RANGE) - d.acc_z)


@jitable
def to_body(d: Record, x: float, y: float, z: float) -> tuple[float, float, float]:
    tx, ty, tz = 2 * (y * d.qz - z * d.qy), 2 * (z * d.qx - x * d.qz), 2 * (x * d.qy - y * d.qx)
    return (
        x + d.qw * tx + ty * d.qz - tz * d.qy,
        y + d.qw * ty + tz * d.qx - tx * d.qz,
        z + d.qw * tz + tx * d.qy - ty * d.qx,
    )


Quaternion = tuple[float, float, float, float]  # x, y, z, w


@jitable
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b, then a, normalised."""
    x = a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1]
    y = a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0]
    z = a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3]
    w = a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
    scale = 1 / math.sqrt(x * x + y * y + z * z + w * w)
    return x * scale, y * scale, z * scale, w * scale


@jitable
def gyroscopic(d: Record) -> tuple[float, float, float]:
    """w x Jw."""
    jx, jy, jz = d.inertia[0], d.inertia[1], d.inertia[2]
    return (jz - jy) * d.wy * d.wz, (jx - jz) * d.wz * d.wx, (jy - jx) * d.wx * d.wy


@jitable
def rotate(d: Record, dt: float) -> None:
    if d.on_floor:  # the legs hold it level, or it lies on its back
        down_x, down_y, down_z = to_body(d, 0.0, 0.0, -1.0)
        rate = _SETTLE_RATE if down_z < 0 else -_SETTLE_RATE
        d.wx, d.wy, d.wz = rate * down_y, -rate * down_x, 0.0
        if abs(d.wx) + abs(d.wy) < 1e-9:
            d.wx = d.wy = 0.0
    else:
        # Motors in the firmware's order: front right, back right, back left, front left.
        m1, m2, m3, m4 = d.motor[0], d.motor[1], d.motor[2], d.motor[3]
        lever = d.arm / math.sqrt(2)
        gx, gy, gz = gyroscopic(d)
        tx = lever * (m3 + m4 - m1 - m2) + d.torque[0] + d.unknown_torque[0] - gx
        ty = lever * (m2 + m3 - m1 - m4) + d.torque[1] + d.unknown_torque[1] - gy
        tz = _YAW_ARM * d.arm * (m2 + m4 - m1 - m3) + d.torque[2] + d.unknown_torque[2] - gz
        # The square term only matters in a tumble, whose spin it bounds.
        spin = d.wx * d.wx + d.wy * d.wy + d.wz * d.wz
        damping = (0.0 if d.loop == GEOMETRIC else _SPIN_DAMPING) + 0.002 * spin
        d.wx = (d.wx + dt * tx / d.inertia[0]) / (1 + dt * damping)
        d.wy = (d.wy + dt * ty / d.inertia[1]) / (1 + dt * damping)
        d.wz = (d.wz + dt * tz / d.inertia[2]) / (1 + dt * damping)
    turn = (0.5 * dt * d.wx, 0.5 * dt * d.wy, 0.5 * dt * d.wz, 1.0)
    d.qx, d.qy, d.qz, d.qw = multiply((d.qx, d.qy, d.qz, d.qw), turn)
