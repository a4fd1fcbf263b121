"""The random variations of a campaign. Each is a seed and some `--set` overrides, nothing more."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from cfswarm.analysis.campaign import tracking
from cfswarm.core.findings import Finding
from cfswarm.mission.files.overrides import Override
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.schema.mission import Mission

# Keys of the `sim` section, each drawn evenly from its range.
RANGES = {
    "wind": (0.0, 1.5),  # m/s
    "gust": (0.0, 0.4),  # m/s
    "wind_force": (0.0, 1.0),  # N
    "mocap_noise": (0.0001, 0.001),  # m
    "mocap_noise_deg": (0.1, 0.5),
    "mocap_loss": (0.0, 0.03),
    "command_loss": (0.0, 0.05),
}
# One value holds for the whole fleet, so only some runs take these. In the others the simulator
# draws each drone by itself, from narrower ranges.
FLEET_RANGES = {
    "mass_scale": (0.9, 1.1),
    "thrust_scale": (0.92, 1.08),
    "drag_scale": (0.6, 1.5),
    "motor_lag_scale": (0.7, 1.6),
    "tilt_lag_scale": (0.8, 1.3),
}
FLEET_SHARE = 2 / 3
CHOICES: dict[str, tuple[float | str, ...]] = {
    "attitude": ("pid", "identified"),
    "mocap_rate": (50, 100, 120, 180, 240, 360),
    "ground_effect": (0, 0.3, 0.6, 1, 1.2),
    "downwash_model": ("gaussian", "jet"),
    "heading_deg": ("random",),
}
TOTAL_DELAY = (0.005, 0.06)  # s from exposure to effect; the controller keeps its own belief
MOCAP_SHARE = (0.2, 0.5)  # of that delay
START_JITTER = 0.05  # m, the radius of a level disc
BODY_SHARE = 0.5  # of the runs of a mission that does not say how it is tracked
SIM_KEYS = (*RANGES, *FLEET_RANGES, *CHOICES, "mocap_delay", "command_delay")
Check = Callable[[Mission], list[Finding]]


@dataclass(frozen=True)
class Variation:
    seed: int
    overrides: tuple[str, ...]


@dataclass(frozen=True)
class Varied:
    """What a campaign may change."""

    sim_keys: tuple[str, ...]
    starts: tuple[str, ...]  # drones
    tracking: bool = False  # the kind
    tracking_faults: bool = False

    @classmethod
    def of(cls, mission: Mission, overrides: Sequence[str] = ()) -> "Varied":
        """All that the mission, as `load_mission` gave it, and its overrides leave open."""
        fixed = set(SIM_KEYS if mission.sim.ideal else mission.sim.model_fields_set)
        if all(d.airframe.attitude_controller != "geometric" for d in mission.drones.values()):
            fixed.add("wind_force")  # nothing would feel it
        paths = [Override.parse(text).keys for text in overrides]
        placed = {path[1] for path in paths if path[0] == "drones" and path[2:3] == ("start",)}
        starts = [
            name
            for name in mission.names
            if not placed & {name, "*"} and not set(name) & set(".=[]*")  # `--set` cannot name it
        ]
        faults = not (mission.sim.ideal or "faults" in fixed)
        kind = faults and all(
            not drone.model_fields_set & {"tracking", "body", "firmware_params"}
            and drone.airframe.attitude_controller == "firmware_pid"
            and not set(name) & set(".=[]*")
            for name, drone in mission.drones.items()
        )
        return cls(tuple(key for key in SIM_KEYS if key not in fixed), tuple(starts), kind, faults)


def vary(
    mission: Mission, varied: Varied, seed: int, index: int, check: Check = check_plan
) -> Variation:
    """Run `index` of a campaign. Fixing one key leaves the draws of all others as they were."""
    draw = partial(_draw, seed, index)
    ranges = RANGES | (FLEET_RANGES if draw("fleet") < FLEET_SHARE else {})
    values: dict[str, float | str] = {
        key: float(f"{draw(key, *limits):.3g}") for key, limits in ranges.items()
    }
    values |= {key: options[int(draw(key, 0, len(options)))] for key, options in CHOICES.items()}
    delay = round(draw("delay", *TOTAL_DELAY), 4)
    mocap_delay = round(delay * draw("mocap share", *MOCAP_SHARE), 4)
    values |= {"mocap_delay": mocap_delay, "command_delay": round(delay - mocap_delay, 4)}

    overrides = [f"sim.{key}={values[key]}" for key in varied.sim_keys if key in values]
    overrides += _tracking(mission, varied, draw)
    shifts = {}
    for name in varied.starts:
        reach = START_JITTER * math.sqrt(draw(f"reach of {name}"))
        bearing = draw(f"bearing of {name}", 0, 2 * math.pi)
        shifts[name] = reach * math.cos(bearing), reach * math.sin(bearing)
    return Variation(int(draw("seed", 0, 2**31)), (*overrides, *_starts(mission, shifts, check)))


def _tracking(mission: Mission, varied: Varied, draw: tracking.Draw) -> list[str]:
    kinds = tracking.stated_kinds(mission)
    overrides: list[str] = []
    faults: tracking.Faults = []
    if varied.tracking and draw("body") >= BODY_SHARE:
        kind = tracking.KINDS[int(draw("tracking", 1, len(tracking.KINDS)))]
        kinds = tracking.kinds_by_drone(mission.names, kind)
        overrides, faults = tracking.tracking_overrides(kinds)
    faults += tracking.tracking_faults(kinds, draw) if varied.tracking_faults else []
    return overrides + [f"sim.faults={tracking.compact(faults)}"] * bool(faults)


def _draw(seed: int, index: int, name: str, low: float = 0.0, high: float = 1.0) -> float:
    """Python promises that `random()` gives the same for a seed in every version."""
    return low + (high - low) * random.Random(f"{seed} {index} {name}").random()


def _starts(mission: Mission, shifts: dict[str, tuple[float, float]], check: Check) -> list[str]:
    """Shifts shrink where they would make a tight mission one that preflight refuses."""
    for share in (1.0, 0.5, 0.25):
        drones = dict(mission.drones)
        for name, (dx, dy) in shifts.items():
            x, y, z = drones[name].start
            start = (round(x + share * dx, 3), round(y + share * dy, 3), z)
            drones[name] = drones[name].model_copy(update={"start": start})
        if all(found.warning for found in check(mission.model_copy(update={"drones": drones}))):
            return [
                f"drones.{name}.start={tracking.compact(drones[name].start)}" for name in shifts
            ]
    return []
