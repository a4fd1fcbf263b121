# yaml-language-server: $schema=../schema/mission.schema.json
# One drone flies polynomial pieces, as Crazyswarm does; the other flies timed waypoints.
version: 1
name: follow
lab: lab.yaml
drones: [cf1, cf4]
steps:
  - takeoff: {height: 1.0}
  - follow:
      cf1: {file: trajectories/loop.csv, offset: [0.5, 0, 1], time_scale: 1.2}
      cf4: {file: trajectories/square.csv, offset: [-1.5, -0.5, 1]}
  - land
