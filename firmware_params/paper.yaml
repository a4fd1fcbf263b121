# yaml-language-server: $schema=../schema/airframe.schema.json
# The vehicle of Yago Nieto, Anahory Simoes and Colombo. It exists only in the simulator.
# Mass, thrust limit, torque limit and learner are the paper's; the rest is our choice.
version: 1
name: paper
mass: 1.3  # kg
thrust:
  - {since: "2000.01", full_scale: 30.583}  # 28 N at the largest command, 60000
thrust_lag: 0
tilt_lag: 0.1  # s
max_tilt_deg: 35
inertia: [0.02, 0.02, 0.04]  # kg m^2
arm_length: 0.2  # m
max_torque: 9  # N m
attitude_controller: geometric
learner:
  kind: paper
  signal_variance: 1.0  # N^2
  length_scale: 2.0
  noise_level: 2.5e-4  # N^2
  std_floor: 2.2e-2  # N
  beta: 18
  update_period: 0.5  # s
  min_samples: 18
  max_samples: 300
  # Ours: the paper does not state these.
  window: 0.2  # s
  sample_period: 0.05  # s
  prior_bound: 2.0  # N
