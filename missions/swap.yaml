# yaml-language-server: $schema=../schema/mission.schema.json
# Every drone trades places with the one opposite, twice, and so lands where it started.
version: 1
name: swap
lab: lab.yaml
steps:
  - takeoff: {height: 1.0}
  - swap
  - swap
  - land
