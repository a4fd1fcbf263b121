# yaml-language-server: $schema=../schema/airframe.schema.json
# Crazyflie 2.1 with the legacy propellers. Thrust scales and battery limits are the firmware's;
# mass, inertia, lag and drag are from the drone-models project. Weigh your own drone with its
# markers, then refine this file with `cfswarm identify`.
version: 1
name: cf21
devices: [Crazyflie 2.1, Crazyflie 2.0]  # preflight refuses any other
mass: 0.0319  # kg
thrust:  # N from all motors at a command of 65535, by firmware release
  - {since: "2000.01", full_scale: 0.49}  # the firmware believes 60 g
  - {since: "2025.09", full_scale: 0.45}
  - {since: "2025.12.1", full_scale: 0.48}
thrust_lag: 0.086  # s
tilt_lag: 0.12  # s; sources give 0.07 to 0.14
tilt_gain: 0.95  # sources give 0.73 to 1.05
max_tilt_deg: 30
drag: [0.0147, 0.0128]  # N s/m: horizontal, vertical
inertia: [16.8e-6, 16.8e-6, 29.8e-6]  # kg m^2
arm_length: 0.046  # m
min_motor_thrust: 0.0128  # N
needs_arming: false
battery_low: 3.2  # V, under load
battery_critical: 3.0
learner:
  drag_variance: 0.02  # under the default, as `drag` is known to about a third
firmware_params:
  # PID, with the complementary estimator: the Kalman filter would need a position source.
  stabilizer: {controller: 1, estimator: 1}
  # Roll and pitch as angles, yaw as a rate, thrust as it is sent.
  flightmode:
    {stabModeRoll: 1, stabModePitch: 1, stabModeYaw: 0, yawMode: 2, althold: 0, poshold: 0, posSet: 0}
