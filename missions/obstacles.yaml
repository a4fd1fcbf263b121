# yaml-language-server: $schema=../schema/mission.schema.json
# Two drones trade places around a pillar and a hanging lamp.
version: 1
name: obstacles
lab: lab.yaml
drones: [cf1, cf4]
obstacles:
  - {center: [0, 0, 0], radius: 0.3, height: 2.4}
  - {center: [0, 1.3, 1.3], radius: 0.25}
steps:
  - takeoff: {height: 1.0}
  - swap
  - land
