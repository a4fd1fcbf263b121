# yaml-language-server: $schema=../schema/mission.schema.json
# A line, a grid and a ring, with no coordinates typed. Each drone gets the place that suits all.
version: 1
name: formations
lab: lab.yaml
steps:
  - takeoff: {height: 1.0}
  - formation: {shape: line, spacing: 0.6}
  - formation: {shape: grid, spacing: 0.7}
  - formation: {shape: ring, radius: 1.0}
  - land
