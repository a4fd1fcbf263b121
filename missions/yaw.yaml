# yaml-language-server: $schema=../schema/mission.schema.json
# Headings: on the spot, and on the way to a goal. Degrees, counter-clockwise from +x.
version: 1
name: yaw
lab: lab.yaml
drones: [cf1, cf4]
steps:
  - takeoff: {height: 1.0}
  - turn: {yaw_deg: {cf1: 90, cf4: -90}}
  - goto: {cf1: [0, 1, 1], cf4: [0, -1, 1]}
    face: [0, 0, 1]
  - turn: {yaw_deg: 0}
  - land
