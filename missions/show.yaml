# yaml-language-server: $schema=../schema/mission.schema.json
# A show in the form that Skybrush Studio exports. It starts on the floor and ends in the air.
version: 1
name: show
lab: lab.yaml
steps:
  - show: carousel  # a folder or a zip, with one CSV for each drone
  - land
