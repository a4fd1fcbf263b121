"""A mission short enough to fly many times."""

import json


def write_hop(folder, **changes):
    mission = {
        "arena": {"min": [-2, -2, 0], "max": [2, 2, 2]},
        "drones": {
            "a": {"airframe": "cf21plus", "start": [-0.4, 0, 0]},
            "b's twin": {"airframe": "cf21plus", "start": [0.4, 0, 0]},
        },
        "steps": [{"takeoff": 0.3}, "land"],
    }
    path = folder / "short hop.yaml"
    path.write_text(json.dumps(mission | changes))
    return path
