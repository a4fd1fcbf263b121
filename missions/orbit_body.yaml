# yaml-language-server: $schema=../schema/mission.schema.json
# Three drones circle a tracked rigid body, such as a ground robot, wherever it goes.
# The body is not an obstacle to them: keep it well below the ring.
version: 1
name: orbit_body
lab: lab.yaml
drones: [cf1, cf3, cf5]
steps:
  - takeoff: {height: 1.0}
  - orbit: {body: rover, radius: 0.9, height: 1.0, speed: 0.4, duration: 10}
  - land
