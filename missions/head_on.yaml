# yaml-language-server: $schema=../schema/mission.schema.json
# Two drones are told to fly the same line from its two ends. Only the filter keeps them apart:
# with `--sim --set safety.filter=none` they collide.
version: 1
name: head_on
lab: lab.yaml
drones: [cf1, cf4]
steps:
  - takeoff: {height: 1.0}
  - follow:
      cf1: {file: trajectories/dash.csv, offset: [0, 0, 1], time_scale: 0.8}
      cf4: {file: trajectories/dash.csv, offset: [0, 0, 1], time_scale: 0.8, reverse: true}
  - land
