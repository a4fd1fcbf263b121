site_name: cfswarm
site_dir: build/site
use_directory_urls: false  # so that the site also opens straight from the disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
hooks: [tools/site_hooks.py]
not_in_nav: /source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/first-flight.md
      - how-to/single-markers.md
      - how-to/one-dongle.md
      - how-to/lighthouse.md
      - how-to/describe-a-room.md
      - how-to/port-crazyswarm.md
      - how-to/fly-a-show.md
      - how-to/own-controller.md
      - how-to/own-barrier.md
      - how-to/compare.md
      - how-to/long-experiments.md
  - Reference:
      - mission.md
      - paths.md
      - routes.md
      - surfaces.md
      - api.md
      - own-code.md
      - env.md
      - operating.md
      - failsafes.md
      - take-off.md
      - teleop.md
      - tracking.md
      - motion-capture.md
      - radio.md
      - link-loss.md
      - hardware.md
      - crazyswarm.md
      - logs.md
      - simulator.md
      - campaigns.md
      - method.md
      - learning.md
      - paper.md
      - results.md
      - performance.md
      - architecture.md
