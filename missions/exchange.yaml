# yaml-language-server: $schema=../schema/mission.schema.json
# Six drones swap to the opposite side of a ring. Their straight paths all cross in the middle.
version: 1
name: exchange
lab: lab.yaml
steps:
  - takeoff: {height: 1.0}
  - goto:
      cf1: [-1.3, 0, 1]
      cf2: [-0.65, -1.126, 1]
      cf3: [0.65, -1.126, 1]
      cf4: [1.3, 0, 1]
      cf5: [0.65, 1.126, 1]
      cf6: [-0.65, 1.126, 1]
  - hold: 1
  - land
