# yaml-language-server: $schema=../schema/mission.schema.json
# The simulation of Yago Nieto, Anahory Simoes and Colombo: six camera drones exchange viewpoints
# around a moving scene, in a wind that they learn. `cfswarm paper` flies it three ways.
# The vehicle and its GP are in firmware_params/paper.yaml. What is not marked as theirs is ours.
version: 1
name: paper
arena: {min: [-7, -7, 0], max: [7, 7, 12]}
mocap: {type: zmq, latency: 0}  # simulated only
drones:
  uav1: {airframe: paper, start: [3, 0, 0]}
  uav2: {airframe: paper, start: [1.5, 2.598, 0]}
  uav3: {airframe: paper, start: [-1.5, 2.598, 0]}
  uav4: {airframe: paper, start: [-3, 0, 0]}
  uav5: {airframe: paper, start: [-1.5, -2.598, 0]}
  uav6: {airframe: paper, start: [1.5, -2.598, 0]}
control:
  rate: 100  # theirs: a step of 0.01 s
  delay: 0  # theirs
  max_speed: 0.4
  position_gain: 1
  velocity_gain: 2
  navigation:
    kappa: 1  # theirs
    neighbours: 5  # every relation among the other five
    relation_size: 5
    # Short-sighted, so that keeping the distance is left to the filter.
    sensing_range: 1.02
    collision_distance: 0.5
    turn_deg: 0
safety:  # all theirs
  filter: thrust
  separation: 1.16
  gains: [1.6, 2.0]
sim:
  ideal: true  # theirs: perfect state, and no delay
  mocap_rate: 100
  wind_force: 0.5  # N; the seed draws the field
steps:
  # Thrust cannot part level drones, so opposite ones meet 0.7 m apart in height.
  - takeoff: {height: {uav1: 2.5, uav4: 3.2, uav2: 5.1, uav5: 5.8, uav3: 7.7, uav6: 8.4}}
  - goto:
      uav1: [-3, 0, 2.5]
      uav2: [-1.5, -2.598, 5.1]
      uav3: [1.5, -2.598, 7.7]
      uav4: [3, 0, 3.2]
      uav5: [1.5, 2.598, 5.8]
      uav6: [-1.5, 2.598, 8.4]
    face: [0, 0, 1]  # the scene
    velocity: [0.1, 0, 0]  # of the scene and the viewpoints
    duration: 18
  - land
