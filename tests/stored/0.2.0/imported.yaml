# Converted by `cfswarm import` from crazyflies.yaml.
#
# To do:
# - cf1, cf2: type `cf21` became airframe cf21; check its propellers and mass
# - no motion_capture.yaml or hover_swarm.launch lies beside it: add `mocap`
# - the arena is a proposal, 1 m around the starts and 2 m high: set it to the space that is clear
#   and tracked
#
# `*params1` repeats the block marked `&params1`, and changes with it.
version: 1
arena:
  min: [-1.5, -1.0, 0.0]
  max: [1.5, 1.0, 2.0]
drones:
  cf1:
    uri: radio://0/80/2M/E7E7E7E701
    airframe: cf21
    start: [0.5, 0.0, 0.0]
    firmware_params: &params1
      ring:
        effect: 16
  cf2:
    uri: radio://0/80/2M/E7E7E7E702
    airframe: cf21
    start: [-0.5, 0.0, 0.0]
    firmware_params: *params1
