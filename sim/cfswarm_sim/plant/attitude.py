"""What runs onboard: from a setpoint to motor commands, by one of three attitude loops."""

import math

from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND
from cfswarm_sim.plant.body import gyroscopic, multiply, to_body
from cfswarm_sim.plant.records import GEOMETRIC, KALMAN, PID
from cfswarm_sim.plant.supervisor import LANDED, LEVELLING, READY, SPINNING_UP

_INDI = 3  # the onboard controller that loses its target heading on every tick
BRESCIANINI = 4  # the onboard controller that gives no thrust for an attitude setpoint
_GYRO_CUTOFF = 2 * math.pi * 80  # rad/s, second-order Butterworth
_ANGLE_SUM_LIMIT = (20.0, 20.0, 360.0)  # the firmware's, deg s
_RATE_SUM_LIMIT = (33.3, 33.3, 166.7)  # deg
_MAX_OUTPUT = 32767.0


@jitable
def _wrap(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@jitable
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@jitable
def sense(d: Record, dt: float) -> None:
    """The drone's own idea of its attitude and rates."""
    up_x, up_y, up_z = to_body(d, 0.0, 0.0, 1.0)
    if d.drift_rate > 0 and d.estimator != KALMAN:
        # A complementary filter takes the accelerometer for gravity, also while accelerating.
        felt = max(math.sqrt(d.felt_x**2 + d.felt_y**2 + d.felt_z**2), 0.1)
        d.drift_roll += dt * d.drift_rate * (d.felt_y / felt - up_y - d.drift_roll)
        d.drift_pitch += dt * d.drift_rate * (up_x - d.felt_x / felt - d.drift_pitch)
    d.roll = _wrap(math.atan2(up_y, up_z) + d.trim_roll + d.drift_roll)
    d.pitch = -math.asin(_clip(up_x, 1.0)) + d.trim_pitch + d.drift_pitch
    d.yaw = math.atan2(2 * (d.qw * d.qz + d.qx * d.qy), 1 - 2 * (d.qy * d.qy + d.qz * d.qz))
    rates = (d.wx, d.wy, d.wz)
    step = _GYRO_CUTOFF * dt
    for axis in range(3):  # implicit, so stable for any step
        pull = step * (math.degrees(rates[axis]) + 1e-30 - d.gyro[axis])
        d.gyro_slope[axis] = (d.gyro_slope[axis] + pull) / (1 + math.sqrt(2) * step + step * step)
        d.last_gyro[axis] = d.gyro[axis]
        d.gyro[axis] += step * d.gyro_slope[axis]


@jitable
def _pid_axis(d: Record, axis: int, error: float, rate: float, by_rate: bool, dt: float) -> float:
    """Angle loop, then rate loop, in the firmware's degrees and motor counts."""
    error = math.degrees(error)
    d.angle_sum[axis] = _clip(d.angle_sum[axis] + dt * error, _ANGLE_SUM_LIMIT[axis])
    wanted = d.angle_gains[axis, 0] * error + d.angle_gains[axis, 1] * d.angle_sum[axis]
    wanted = (wanted - d.angle_gains[axis, 2] * d.gyro[axis]) / d.slowness
    error = (math.degrees(rate) if by_rate else wanted) - d.gyro[axis]
    d.rate_sum[axis] = _clip(d.rate_sum[axis] + dt * error, _RATE_SUM_LIMIT[axis])
    output = d.rate_gains[axis, 0] * error + d.rate_gains[axis, 1] * d.rate_sum[axis]
    output -= d.rate_gains[axis, 2] * (d.gyro[axis] - d.last_gyro[axis]) / dt
    return _clip(output, _MAX_OUTPUT)


@jitable
def _pid(d: Record, roll: float, pitch: float, thrust: float, dt: float) -> None:
    r = _pid_axis(d, 0, roll - d.roll, roll, d.roll_mode == 0, dt) / 2
    p = _pid_axis(d, 1, pitch - d.pitch, pitch, d.pitch_mode == 0, dt) / 2
    y = _pid_axis(d, 2, _wrap(d.wanted_yaw - d.yaw), 0.0, False, dt)
    mixed = (thrust - r - p - y, thrust - r + p + y, thrust + r + p - y, thrust + r - p + y)
    # At the limit the firmware keeps the torques and gives up thrust.
    excess = max(mixed[0], mixed[1], mixed[2], mixed[3], FULL_SCALE_COMMAND) - FULL_SCALE_COMMAND
    for k in range(4):
        d.motor_command[k] = max(mixed[k] - excess, d.idle)


@jitable
def _identified(d: Record, roll: float, pitch: float) -> None:
    """angle'' = w^2 (gain * command - angle) - 2 zeta w angle', as a torque."""
    w = d.frequency / d.slowness
    errors = (d.tilt_gain * roll - d.roll, d.tilt_gain * pitch - d.pitch, d.wanted_yaw - d.yaw)
    rates = (d.wx, d.wy, d.wz)
    most = 0.15 * d.full_scale * d.arm  # N m, about what the motors can spare
    for axis in range(3):
        acceleration = w * w * _wrap(errors[axis]) - 2 * d.damping * w * rates[axis]
        d.torque[axis] = _clip(d.inertia[axis] * acceleration, most)


@jitable
def _geometric(d: Record, roll: float, pitch: float, yaw_rate: float) -> None:
    """Lee, Leok and McClamroch's law on SO(3), less the learned torque, within the limit."""
    half_roll, half_pitch = (roll - d.trim_roll) / 2, (pitch - d.trim_pitch) / 2
    wanted = multiply(
        (0.0, 0.0, math.sin(d.wanted_yaw / 2), math.cos(d.wanted_yaw / 2)),
        multiply(
            (0.0, math.sin(half_pitch), 0.0, math.cos(half_pitch)),
            (math.sin(half_roll), 0.0, 0.0, math.cos(half_roll)),
        ),
    )
    # For the quaternion e of Rd' R, the error vee(Rd' R - R' Rd) / 2 is 2 e_w e_xyz.
    e = multiply((-wanted[0], -wanted[1], -wanted[2], wanted[3]), (d.qx, d.qy, d.qz, d.qw))
    sx, sy, sz = to_body(d, 0.0, 0.0, yaw_rate)  # a setpoint carries no other rate
    rate_error = (d.wx - sx, d.wy - sy, d.wz - sz)
    transport = (d.wy * sz - d.wz * sy, d.wz * sx - d.wx * sz, d.wx * sy - d.wy * sx)
    coupling, learned = gyroscopic(d), d.learned_torque
    w = d.frequency / d.slowness
    for axis in range(3):
        feedback = w * w * 2 * e[3] * e[axis] + 2 * d.damping * w * rate_error[axis]
        torque = coupling[axis] - d.inertia[axis] * (feedback + transport[axis]) - learned[axis]
        d.torque[axis] = _clip(torque, d.max_torque)


@jitable
def control(d: Record, time: float, dt: float) -> None:
    roll, pitch, yaw, thrust = d.set_roll, d.set_pitch, d.set_yaw, d.set_thrust
    if d.frame_mode == 1:  # "plus" mode
        roll, pitch = (roll + pitch) / math.sqrt(2), (pitch - roll) / math.sqrt(2)
    if d.state == LEVELLING or d.position_hold or d.position_set:
        roll = pitch = yaw = 0.0
    if d.altitude_hold and thrust > 0:  # thrust then stands for a climb rate
        lift = GRAVITY + 3 * (2 * thrust / FULL_SCALE_COMMAND - 1 - d.vz)
        thrust = min(max(lift * d.mass / d.full_scale, 0.0), 1.0) * FULL_SCALE_COMMAND
    running = READY <= d.state <= LANDED and not d.off and d.controller != BRESCIANINI
    if not running:
        thrust = 0.0
    if thrust > d.idle:
        d.thrust_time = time
        d.first_thrust = min(d.first_thrust, time)
    idle = d.idle if SPINNING_UP <= d.state <= LANDED and not d.off else 0.0
    for k in range(4):
        d.motor_command[k] = max(thrust, idle)

    # Zero thrust switches the firmware's loops off; the paper's vehicle keeps its torques.
    steering = thrust > 0 or (d.loop == GEOMETRIC and running and not d.on_floor)
    if not steering or ((d.motor_failed or d.collided) and d.loop != PID):
        d.wanted_yaw = d.yaw
        for axis in range(3):
            d.angle_sum[axis] = d.rate_sum[axis] = d.torque[axis] = 0.0
        return
    if d.yaw_mode == 0 and d.controller == _INDI:  # it turns to what it takes for a yaw of 0
        d.wanted_yaw, yaw = 0.0 if d.estimator == KALMAN else d.boot_yaw, 0.0
    elif d.yaw_mode == 0:
        d.wanted_yaw = _wrap(d.wanted_yaw + dt * (yaw + d.yaw_drift))  # a gyro's bias turns it
    else:  # an angle from the heading at boot, which unlike a rate is not inverted on the wire
        d.wanted_yaw, yaw = d.boot_yaw - yaw, 0.0
    if d.loop == PID:
        _pid(d, roll, pitch, thrust, dt)
    elif d.loop == GEOMETRIC:
        _geometric(d, roll, pitch, yaw)
    else:
        _identified(d, roll, pitch)


@jitable
def disturb(d: Record) -> None:
    """The paper's unknown torque: smooth in position, velocity and rates."""
    size, phase = d.torque_size, d.torque_phase
    d.unknown_torque[0] = size * (math.sin(0.5 * d.y + phase) + math.tanh(d.vy) - 0.1 * d.wx)
    d.unknown_torque[1] = size * (math.cos(0.5 * d.x + phase) - math.tanh(d.vx) - 0.1 * d.wy)
    d.unknown_torque[2] = size * (0.5 * math.sin(d.vx - d.vy + phase) - 0.1 * d.wz)
