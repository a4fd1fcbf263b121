# Written by `cfswarm identify`. Thrust (N) and drag (N s/m) were fitted per
# unit mass: if you change the mass, scale them with it.
version: 1
name: cf21plus
mass: 0.0318
thrust:
- {since: '2000.01', full_scale: 0.5553}
- {since: '2025.09', full_scale: 0.4242}
- {since: 2025.12.1, full_scale: 0.4525}
thrust_lag: 0.058
tilt_lag: 0.129
tilt_gain: 0.957
max_tilt_deg: 30.0
drag: [0.0135, 0.0168]
inertia: [1.68e-05, 1.68e-05, 2.98e-05]
arm_length: 0.046
min_motor_thrust: 0.0128
attitude_controller: firmware_pid
needs_arming: false
battery_low: 3.2
battery_critical: 3.0
learner: {kind: calibrated}
firmware_params:
  stabilizer: {controller: 1.0, estimator: 1.0}
  flightmode: {stabModeRoll: 1.0, stabModePitch: 1.0, stabModeYaw: 0.0, yawMode: 2.0, althold: 0.0, poshold: 0.0, posSet: 0.0}
