"""The plant's memory. SI units and right-handed angles, unless a comment says otherwise."""

from typing import Any

import numpy as np

PID, IDENTIFIED, GEOMETRIC = 0, 1, 2  # attitude loops
KALMAN = 2  # of `stabilizer.estimator`
TRAIL_SLOTS = 96
INBOX_SLOTS = 512  # setpoints under way to one drone: 0.5 s of delay at 1 kHz
WIND_MODES = 10


def _fields(kind: str, names: str, *shape: int) -> list[tuple[Any, ...]]:
    return [(name, kind, shape) for name in names.split()]


# Air that a drone has shed: where, how far it goes sideways per metre down, and by what thrust.
_PARCEL = np.dtype(_fields("f8", "x y slope_x slope_y thrust"))

DRONE = np.dtype(
    [
        # The true vehicle.
        *_fields("f8", "mass arm drag_level drag_vertical motor_lag ground_effect"),
        *_fields("f8", "full_scale motor_min thrust_scale"),  # N of all motors, N of one, ratio
        *_fields("f8", "inertia", 3),
        *_fields("f8", "marker", 4),  # rigid body to drone, x y z w
        *_fields("f8", "floor pad_x pad_y pad_z"),  # where the tracked point rests
        *_fields("f8", "legs ground"),  # its height at rest; where it would rest, but for the pad
        *_fields("?", "pedestal"),  # the pad is above the ground
        # Its state.
        *_fields("f8", "x y z vx vy vz ax ay az"),
        *_fields("f8", "qx qy qz qw wx wy wz"),  # body to world; body rates
        *_fields("f8", "motor motor_command", 4),  # N; counts of 65535
        *_fields("f8", "thrust impact_speed"),  # N along body z; m/s
        *_fields("f8", "felt_x felt_y felt_z"),  # accelerometer, g
        *_fields("f8", "acc_z acc_error baro_error"),  # g after the firmware's filter; g; m
        *_fields("?", "on_floor collided"),  # the floor is whatever it stands on
        *_fields("?", "lost_propeller"),
        *_fields("i8", "hit_obstacle"),  # the number of the first, from 1
        # The air around it.
        *_fields("f8", "wind air_force extra_wind", 3),
        # Its battery.
        *_fields("f8", "cells voltage forced_voltage charge drain"),
        *_fields("f8", "full_voltage sag slow_sag"),  # of one cell
        # The setpoint in force: rad, rad/s and counts.
        *_fields("f8", "set_roll set_pitch set_yaw set_thrust set_time"),
        *_fields("i8", "inbox_read inbox_written"),
        *_fields("?", "thrust_locked"),
        *_fields("?", "old_firmware"),  # up to 2023.02
        *_fields("?", "disarming_locks"),  # in flight, up to 2024.10
        # The attitude loop.
        *_fields("i8", "loop"),
        *_fields("f8", "trim_roll trim_pitch drift_roll drift_pitch drift_rate yaw_drift"),
        *_fields("f8", "roll pitch yaw wanted_yaw boot_yaw"),  # as the drone believes them
        *_fields("f8", "angle_gains rate_gains", 3, 3),  # axis by P, I, D; the firmware's units
        *_fields("f8", "angle_sum rate_sum gyro gyro_slope last_gyro", 3),
        *_fields("f8", "slowness frequency damping tilt_gain max_torque idle"),
        *_fields("f8", "torque unknown_torque", 3),  # applied beside the motors' own
        *_fields("f8", "learned_torque", 3),
        *_fields("f8", "torque_size torque_phase"),
        # Firmware parameters.
        *_fields("i8", "controller roll_mode pitch_mode yaw_mode frame_mode"),
        *_fields("i8", "altitude_hold position_hold position_set stop tumble_check estimator"),
        *_fields("i8", "landed_timeout_ms preflight_timeout_ms"),
        # The supervisor.
        *_fields("i8", "state info"),
        *_fields("f8", "state_since next_check thrust_time first_thrust tilted_since"),
        *_fields("f8", "inverted_since watchdog_time"),
        *_fields("?", "armed auto_arm crashed tumbled"),
        *_fields("f8", "moved_at"),  # while it is `calibrating`
        *_fields("?", "calibrating"),  # its gyro, after a start; its loops do not run until then
        # A hand that holds it.
        *_fields("f8", "hand_velocity", 3),
        *_fields("f8", "hand_yaw hand_tilt touched_at spun_at"),
        *_fields("f8", "least_rest"),  # the shortest time from a touch to a turning motor
        *_fields("?", "held"),
        # Faults.
        *_fields("f8", "weakness"),  # share of thrust lost
        *_fields("?", "off motor_failed never_arms no_sensors"),
        ("trail", _PARCEL, (TRAIL_SLOTS,)),
    ],
    align=True,
)

# A setpoint under way: s, rad, rad/s and counts.
SETPOINT = np.dtype(
    [*_fields("f8", "arrival roll pitch yaw_rate thrust"), *_fields("?", "manual")], align=True
)
TRUTH = np.dtype(
    [
        *_fields("f8", "position velocity acceleration thrust", 3),
        *_fields("f8", "impact_speed"),
        *_fields("?", "collided"),
        *_fields("i8", "hit_obstacle"),
    ],
    align=True,
)
# What an obstacle has beside its `OBSTACLE` record. The spin is about its middle.
MOTION = np.dtype([*_fields("f8", "spin"), *_fields("?", "moves")], align=True)

AIR = np.dtype(
    [
        *_fields("f8", "mean", 3),
        # Each mode adds amplitude * sin(wave . position + frequency * time + phase).
        *_fields("f8", "amplitude wave", WIND_MODES, 3),
        *_fields("f8", "frequency phase", WIND_MODES),
        # Component k of the force field is force[k] * (1/2 + sin(wave[k] . position + phase[k])).
        *_fields("f8", "force force_phase", 3),
        *_fields("f8", "force_wave", 3, 3),
        *_fields("f8", "downwash jet_spread jet_strength"),
        *_fields("?", "jets"),
    ],
    align=True,
)
