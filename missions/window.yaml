# yaml-language-server: $schema=../schema/mission.schema.json
# Two drones fly through a window, one after the other, and land on a table behind it.
version: 1
name: window
lab: lab.yaml
drones: [cf3, cf5]
obstacles:
  # A wall across the room, with a window of 0.8 m: its two sides, its sill and its lintel.
  - {box: {min: [-0.05, -2.2, 0], max: [0.05, 0.0, 2.4]}}
  - {box: {min: [-0.05, 0.8, 0], max: [0.05, 2.2, 2.4]}}
  - {box: {min: [-0.05, 0.0, 0], max: [0.05, 0.8, 0.9]}}
  - {box: {min: [-0.05, 0.0, 1.7], max: [0.05, 0.8, 2.4]}}
  - {box: {min: [1.0, -1.4, 0], max: [1.8, -0.2, 0.75]}, landable: true}
steps:
  - takeoff: {height: 1.0}
  - goto: {cf3: [1.3, 1.2, 1.3], cf5: [1.3, 0.4, 1.3]}
  - land: {at: {cf3: [1.4, -0.5], cf5: [1.4, -1.1]}}
