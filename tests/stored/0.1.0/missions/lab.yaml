# yaml-language-server: $schema=../schema/lab.schema.json
# Your room, motion capture and fleet. Missions name this file with `lab:`.
version: 1
arena: {min: [-2.2, -2.2, 0], max: [2.2, 2.2, 2.4]}
mocap:
  type: optitrack  # or vicon, qualisys, vrpn, zmq
  hostname: 127.0.0.1
  up: z  # Motive streams y up unless told otherwise
# Two drones to a dongle, each dongle on its own channel: one dongle carries no more at 100 Hz.
drones:
  cf1: {uri: radio://0/80/2M/E7E7E7E701, airframe: cf21plus, start: [1.3, 0, 0]}
  cf2: {uri: radio://0/80/2M/E7E7E7E702, airframe: cf21plus, start: [0.65, 1.126, 0]}
  cf3: {uri: radio://1/90/2M/E7E7E7E703, airframe: cf21plus, start: [-0.65, 1.126, 0]}
  cf4: {uri: radio://1/90/2M/E7E7E7E704, airframe: cf21plus, start: [-1.3, 0, 0]}
  cf5: {uri: radio://2/100/2M/E7E7E7E705, airframe: cf21plus, start: [-0.65, -1.126, 0]}
  cf6: {uri: radio://2/100/2M/E7E7E7E706, airframe: cf21plus, start: [0.65, -1.126, 0]}
