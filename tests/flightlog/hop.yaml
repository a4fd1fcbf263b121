# The flight in format1.mcap: two drones rise and land, at a low rate to keep the file small.
version: 1
name: hop
arena: {min: [-2, -2, 0], max: [2, 2, 2]}
control: {rate: 25}
drones:
  left: {airframe: cf21plus, start: [0, 0.5, 0]}
  right: {airframe: cf21plus, start: [0, -0.5, 0]}
steps:
  - takeoff: {height: 0.4}
  - land
