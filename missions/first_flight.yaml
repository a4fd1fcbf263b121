# yaml-language-server: $schema=../schema/mission.schema.json
# One drone, low and slow. Fly this first in a new room, and with every new drone.
version: 1
name: first_flight
lab: lab.yaml
drones: [cf1]
control: {max_speed: 0.5}
steps:
  - takeoff: {height: 0.5}
  - hold: 3
  - land
