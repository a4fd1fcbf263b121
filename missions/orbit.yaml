# yaml-language-server: $schema=../schema/mission.schema.json
# Three drones circle a point that crosses the room, and face it all the way.
version: 1
name: orbit
lab: lab.yaml
drones: [cf1, cf3, cf5]
steps:
  - takeoff: {height: 1.0}
  - orbit: {center: [-0.5, 0, 1], velocity: [0.1, 0, 0], radius: 0.9, speed: 0.5, duration: 10}
  - land
