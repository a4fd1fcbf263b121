# yaml-language-server: $schema=../schema/mission.schema.json
# Six drones circle for ten minutes, and two spares relieve those whose batteries run low.
# In simulation the batteries last five minutes, and somebody changes each one that comes down.
version: 1
name: relay
arena: {min: [-2.5, -2.5, 0], max: [2.5, 2.5, 2.4]}
failsafes: {scope: drone}
drones:
  cf1: {airframe: cf21plus, start: [1.1, 0, 0]}
  cf2: {airframe: cf21plus, start: [0.55, 0.95, 0]}
  cf3: {airframe: cf21plus, start: [-0.55, 0.95, 0]}
  cf4: {airframe: cf21plus, start: [-1.1, 0, 0]}
  cf5: {airframe: cf21plus, start: [-0.55, -0.95, 0]}
  cf6: {airframe: cf21plus, start: [0.55, -0.95, 0]}
  cf7: {airframe: cf21plus, start: [2.1, -0.5, 0], spare: true}
  cf8: {airframe: cf21plus, start: [2.1, 0.5, 0], spare: true}
steps:
  - takeoff: 1.2
  - orbit: {center: [0, 0, 1.2], radius: 1.1, speed: 0.4, duration: 600}
  - land
sim:
  endurance: 300
  faults: [{kind: battery_swap}]
