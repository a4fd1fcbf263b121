"""Small missions and trajectories for the tests of users' files."""

from pathlib import Path

import numpy as np
import pytest
from support.cases import RATE

from cfswarm.mission.files.load import mission_from_dict

ROOT = Path(__file__).resolve().parents[2]

MISSION = """\
name: t
arena: {min: [-2, -2, 0], max: [2, 2, 2]}
mocap:
  type: vicon
  hostname: 127.0.0.1
drones:
  cf1:
    uri: radio://0/80/2M/E7E7E7E701
    airframe: cf21plus
    start: [1, 0, 0]
  cf2: {uri: radio://0/80/2M/E7E7E7E702, airframe: cf21plus, start: [-1, 0, 0]}
control:
  rate: 100
safety:
  filter: force
steps:
  - takeoff:
      height: 1
  - goto:
      cf1: [-1, 0, 1]
      cf2: [1, 0, 1]
  - hold: 1
  - land
"""


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data {name} is not beside this checkout")
    return path


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def mission_with(steps, starts=((1, 0, 0), (-1, 0, 0)), **sections):
    drones = {f"cf{i}": {"airframe": "cf21plus", "start": s} for i, s in enumerate(starts, 1)}
    arena = {"min": [-3, -3, 0], "max": [3, 3, 2.5]}
    return mission_from_dict({"arena": arena, "drones": drones, "steps": steps} | sections)


def brisk_mission(steps, *starts, **sections):
    """Like `mission_with`, but with fewer ticks to compute."""
    return mission_with(steps, *starts, **{"control": {"rate": RATE}} | sections)


def waypoint_file(path, rows, header="t,x,y,z"):
    lines = [header, *(",".join(f"{value:.6g}" for value in row) for row in np.array(rows))]
    return write(path, "\n".join(lines) + "\n")
