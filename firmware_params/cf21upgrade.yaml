# yaml-language-server: $schema=../schema/airframe.schema.json
# Crazyflie 2.1 with the thrust upgrade kit. Thrust scales and battery limits are the firmware's;
# mass, inertia, lag and drag are from the drone-models project. Weigh your own drone with its
# markers, then refine this file with `cfswarm identify`.
version: 1
name: cf21upgrade
devices: [Crazyflie 2.1, Crazyflie 2.0]  # preflight refuses any other
mass: 0.0379  # kg
thrust:  # N from all motors at a command of 65535, by firmware release
  - {since: "2000.01", full_scale: 0.77}
  - {since: "2025.12", full_scale: 0.78}
  - {since: "2025.12.1", full_scale: 0.83}
# Those are for stock firmware, which holds the thrust curve of the standard motors. If yours was
# built with CONFIG_CRAZYFLIE_THRUST_UPGRADE_KIT, use 0.65 from release 2025.09 and 0.72 from 2025.12.1.
thrust_lag: 0.051  # s
tilt_lag: 0.12  # s; sources give 0.07 to 0.14
tilt_gain: 0.95  # sources give 0.73 to 1.05
max_tilt_deg: 30
drag: [0.0156, 0.0219]  # N s/m: horizontal, vertical
inertia: [16.8e-6, 16.8e-6, 29.8e-6]  # kg m^2
arm_length: 0.046  # m
min_motor_thrust: 0.0192  # N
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
