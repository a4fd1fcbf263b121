# yaml-language-server: $schema=../schema/mission.schema.json
# Two Crazyflies change places under the paper's own filter, which acts through thrust alone.
# It can part drones only upward and downward, so they pass at different heights, with room over
# and under them. Before a real flight, preflight rehearses this in the simulator.
version: 1
name: layers
arena: {min: [-2.2, -2.2, 0], max: [2.2, 2.2, 2.4]}
mocap: {type: optitrack, hostname: 127.0.0.1}
drones:
  cf1: {uri: radio://*/80/2M/E7E7E7E701, airframe: cf21plus, start: [1.3, 0, 0]}
  cf4: {uri: radio://*/80/2M/E7E7E7E704, airframe: cf21plus, start: [-1.3, 0, 0]}
control: {max_speed: 0.5}
safety: {filter: thrust}
steps:
  - takeoff: {height: {cf1: 0.8, cf4: 1.6}}
  - goto: {cf1: [-1.3, 0, 0.8], cf4: [1.3, 0, 1.6]}
  - land
