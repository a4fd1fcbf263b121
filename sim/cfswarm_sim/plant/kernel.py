"""The compiled entry points: setpoints in, time forward, poses out."""

import math

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND, LEGACY_MAX_COMMAND
from cfswarm_sim.plant.air import update_air
from cfswarm_sim.plant.attitude import control, disturb, sense
from cfswarm_sim.plant.body import drive_motors, multiply, rotate, thrust_axis, translate
from cfswarm_sim.plant.contact import collide
from cfswarm_sim.plant.hand import carry
from cfswarm_sim.plant.records import GEOMETRIC, INBOX_SLOTS
from cfswarm_sim.plant.solids import meet, move
from cfswarm_sim.plant.supervisor import LEVEL_AFTER, PERIOD, supervise

_LONGEST_STEP = 0.002  # s, the period of the firmware's attitude loop
_STEPS_PER_AIR_UPDATE = 5
_MIN_COMMAND = 1000  # the firmware takes less for zero


@jitable
def _receive(d: Record, inbox: Records, time: float) -> None:
    """Take the setpoints that have arrived, as the firmware's decoders do."""
    while d.inbox_read < d.inbox_written:
        packet = inbox[d.inbox_read % INBOX_SLOTS]
        if packet.arrival > time:
            return
        d.inbox_read += 1
        if d.old_firmware and packet.arrival - d.set_time > LEVEL_AFTER:
            d.thrust_locked = True
        d.set_time, d.set_roll, d.set_pitch = packet.arrival, packet.roll, packet.pitch
        d.set_yaw, thrust = packet.yaw_rate, packet.thrust
        if not packet.manual:  # which has no lock, dead band or cap
            d.thrust_locked = d.thrust_locked and thrust != 0
            if d.thrust_locked or (thrust < _MIN_COMMAND and d.loop != GEOMETRIC):
                thrust = 0.0
        if not math.isfinite(d.set_roll + d.set_pitch + d.set_yaw + thrust):
            # Nothing checks for NaN on the way, and no drone flies on it.
            d.set_roll = d.set_pitch = d.set_yaw = thrust = 0.0
        d.set_thrust = min(thrust, FULL_SCALE_COMMAND if packet.manual else LEGACY_MAX_COMMAND)


@jitable
def _expose(d: Record, ago: float, pose: Floats) -> None:
    """Turn `pose` from the noise on it (m, rad) into the rigid body's pose `ago` seconds back."""
    pose[0] += d.x - ago * d.vx
    pose[1] += d.y - ago * d.vy
    pose[2] += d.z - ago * d.vz
    turn = ((pose[3] - ago * d.wx) / 2, (pose[4] - ago * d.wy) / 2, (pose[5] - ago * d.wz) / 2, 1.0)
    marker = (d.marker[0], d.marker[1], d.marker[2], d.marker[3])
    seen = multiply(multiply((d.qx, d.qy, d.qz, d.qw), turn), marker)
    for k in range(4):
        pose[3 + k] = seen[k]


@jitable
def _store_truth(d: Record, truth: Record) -> None:
    for k in range(3):
        truth.position[k] = (d.x, d.y, d.z)[k]
        truth.velocity[k] = (d.vx, d.vy, d.vz)[k]
        truth.acceleration[k] = (d.ax, d.ay, d.az)[k]
        truth.thrust[k] = d.thrust * thrust_axis(d)[k]
    truth.impact_speed, truth.collided = d.impact_speed, d.collided
    truth.hit_obstacle = d.hit_obstacle


@kernel
def advance(
    drones: Records,
    air: Records,
    solids: Records,
    motions: Records,
    inbox: Records,
    start: float,
    end: float,
    exposures: Floats,
    poses: Floats,
    truth: Records,
) -> float:
    """Simulate from `start` to `end`, and return when thrust was first given, or infinity.

    `poses` (frames, bodies, 7) comes with noise and leaves with the poses at `exposures`.
    `truth` (n,) gets the state at `end`.
    """
    steps = max(math.ceil((end - start) / _LONGEST_STEP - 1e-6), 1)
    dt = (end - start) / steps
    frame = 0
    for step in range(steps):
        time = start + step * dt
        if step % _STEPS_PER_AIR_UPDATE == 0:
            update_air(drones, air[0], time)
        for i in range(len(drones)):
            d = drones[i]
            _receive(d, inbox[i], time + dt / 2)
            if time >= d.next_check:
                d.next_check += PERIOD
                supervise(d, time)
            sense(d, dt)
            control(d, time, dt)
            if d.loop == GEOMETRIC:
                disturb(d)
            drive_motors(d, dt)
            if d.motor_command[0] + d.motor_command[1] + d.motor_command[2] > 0:
                d.spun_at, d.least_rest = time, min(d.least_rest, time - d.touched_at)
            meet(d, solids, motions)
            if d.held:
                carry(d, time, dt)
            else:
                translate(d, dt)
                rotate(d, dt)
        collide(drones)
        move(solids, motions, dt)
        while frame < len(exposures) and (exposures[frame] <= time + dt or step == steps - 1):
            for i in range(len(drones)):
                _expose(drones[i], time + dt - exposures[frame], poses[frame, i])
            frame += 1

    first_thrust = math.inf
    for i in range(len(drones)):
        d = drones[i]
        first_thrust = min(first_thrust, d.first_thrust)
        _store_truth(d, truth[i])
    return first_thrust


@kernel
def post(
    drones: Records,
    inbox: Records,
    arrival: Floats,
    sent: Floats,
    passes: Bools,
    manual_above: float,
) -> None:
    """Put setpoints under way. Rows of `sent` are roll, pitch, yaw rate and thrust in N.

    One whose command is over `manual_above` goes as a manual setpoint, and the rest as legacy ones.
    """
    for i in range(len(drones)):
        d = drones[i]
        if passes[i] and d.inbox_written - d.inbox_read < INBOX_SLOTS:
            packet = inbox[i, d.inbox_written % INBOX_SLOTS]
            d.inbox_written += 1
            roll, pitch, yaw_rate, thrust = sent[:, i]
            command = thrust / d.full_scale * FULL_SCALE_COMMAND
            if command < 0:
                command = 0.0
            if d.loop != GEOMETRIC and command < FULL_SCALE_COMMAND:
                command = float(round(command))
            packet.arrival, packet.thrust = arrival[i], command
            packet.manual = command > manual_above and d.loop != GEOMETRIC
            packet.roll, packet.pitch, packet.yaw_rate = roll, pitch, yaw_rate
