# yaml-language-server: $schema=../schema/mission.schema.json
# A relay: drones take off and land while others fly or stay on the floor.
name: one_by_one
lab: lab.yaml
drones: [cf1, cf2, cf3]
steps:
  - takeoff: {height: 0.8}
    drones: [cf1]
  - together:
      - goto: {cf1: [0, -1, 1]}
      - {takeoff: {height: 1.2}, drones: [cf2]}
  - together:
      - {land: {}, drones: [cf1]}
      - goto: {cf2: [0, 0, 1]}
  - takeoff: {height: 0.6}  # all that are on the floor
  - land
