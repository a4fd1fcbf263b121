"""Missions in which a fault lands only its own drone, and what their flights show."""

import numpy as np

from cfswarm.mission.files.load import mission_from_dict

STARTS = {"cf1": (-1, -0.6, 0), "cf2": (0, -0.6, 0), "cf3": (1, -0.6, 0), "cf4": (0, 0.9, 0)}
SPARES = {"cf7": (-2, 1.5, 0), "cf8": (2, 1.5, 0)}


def crew(steps, *faults, spares=0, scope="drone", drone=None, sim=None, **sections):
    starts = STARTS | dict(list(SPARES.items())[:spares])
    drones = {
        name: {"airframe": "cf21plus", "start": start, "spare": name in SPARES} | (drone or {})
        for name, start in starts.items()
    }
    given = {
        "arena": {"min": [-2.5, -2, 0], "max": [2.5, 2, 2.4]},
        "control": {"rate": 50},
        "failsafes": {"scope": scope},
        "sim": {"faults": list(faults)} | (sim or {}),
    }
    return mission_from_dict(given | {"drones": drones, "steps": steps} | sections)


def told(summary, *kinds):
    return [(e["kind"], e["drone"]) for e in summary.events if e["kind"] in kinds]


def last_in(ticks, label):
    """The last tick of the step with this label."""
    return [tick for tick in ticks if tick.outputs.phase == label][-1]


def time_without_a_drone(ticks, post, reach=0.3):
    """Seconds, after the take-off, for which no drone was within `reach` m of the post's goal."""
    empty, flown = 0, [t for t in ticks if t.outputs.phase not in ("takeoff", "arming", "land")]
    for tick in flown:
        goals = tick.outputs.goal[tick.outputs.post == post]
        gaps = np.linalg.norm(tick.true_position - goals[:1, None], axis=2)
        empty += tick.outputs.time > 4 and tick.outputs.phase != "done" and not (gaps < reach).any()
    return empty * (ticks[1].outputs.time - ticks[0].outputs.time)
