# yaml-language-server: $schema=../schema/mission.schema.json
# A hovering swarm, and a tracked wand that you may sweep through it. The drones step aside, and return.
name: wand
lab: lab.yaml
obstacles:
  - {body: wand, radius: 0.15}
steps:
  - takeoff: {height: 1.0}
  - hold: 8
  - land
sim:
  bodies:
    wand: {path: [[-2, 0, 1], [2, 0, 1]], speed: 0.8, at: 5}
