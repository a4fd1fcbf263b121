"""How a campaign varies the kind of tracking, and the faults that each kind must ride out."""

import json
from collections.abc import Callable
from typing import Any

from cfswarm.mission.schema.mission import Mission

# The layouts are Crazyswarm2's samples.
_PATTERN = [[0, 0, 0.022], [-0.042, 0.042, 0], [-0.042, -0.042, 0], [0.042, -0.042, 0]]
_KEYS: dict[str, dict[str, Any]] = {
    "body": {},
    "pattern": {"tracking": "markers", "markers": _PATTERN},
    "single_marker": {"tracking": "markers", "markers": [[0.018, 0.004, 0.016]]},
    "no_orientation": {},
    "onboard": {"tracking": "onboard"},
}
KINDS = (*_KEYS, "mixed")
FAULT_SHARE = 0.5  # the chance of each fault
FAULT_TIMES = (2.5, 7.0)  # s after the first thrust
LONGEST_OCCLUSION = 0.3  # s

Draw = Callable[..., float]  # a name, and the limits if they are not 0 and 1
Faults = list[dict[str, Any]]


def stated_kinds(mission: Mission) -> dict[str, str]:
    by_markers = {False: "pattern", True: "single_marker"}
    return {
        name: by_markers[len(drone.markers) == 1] if drone.tracking == "markers" else drone.tracking
        for name, drone in mission.drones.items()
    }


def kinds_by_drone(names: list[str], kind: str) -> dict[str, str]:
    kinds = tuple(_KEYS)[::-1] if kind == "mixed" else (kind,)
    return {name: kinds[i % len(kinds)] for i, name in enumerate(names)}


def tracking_overrides(kinds: dict[str, str]) -> tuple[list[str], Faults]:
    """The `--set` values and the `sim.faults` that give each drone its kind."""
    overrides = [
        f"drones.{name}.{key}={value if isinstance(value, str) else compact(value)}"
        for name, kind in kinds.items()
        for key, value in _KEYS[kind].items()
    ]
    unoriented = [name for name, kind in kinds.items() if kind == "no_orientation"]
    return overrides, [{"kind": "no_orientation", "drone": name} for name in unoriented]


def tracking_faults(kinds: dict[str, str], draw: Draw) -> Faults:
    """None of them is a reason to end a flight."""

    def strike(fault: str, *struck: str, longest: float) -> Faults:
        names = [name for name, kind in kinds.items() if kind in struck]
        if not names or draw(fault) >= FAULT_SHARE:
            return []
        drone = names[int(draw(f"drone of {fault}", 0, len(names)))]
        at = round(draw(f"time of {fault}", *FAULT_TIMES), 2)
        duration = round(draw(f"duration of {fault}", longest / 3, longest), 2)
        return [{"kind": fault, "drone": drone, "at": at, "duration": duration}]

    marked = "pattern", "single_marker"
    return [
        *strike("body_missing", *marked, "no_orientation", longest=LONGEST_OCCLUSION),
        *strike("positioning_lost", "onboard", longest=LONGEST_OCCLUSION),
        *strike("marker_missing", "pattern", longest=6.0),
        *strike("stray_markers", *marked, longest=6.0),
        *strike("flickering_markers", *marked, longest=6.0),
    ]


def compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
