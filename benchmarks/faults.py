"""The fault matrix: each fault in take-off, mid-crossing and landing of the exchange.

Prints the figures for the table of failsafes in docs/results.md. The tests fly the same cases.
"""

import argparse
import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm_sim.backend import SimBackend

PHASES = {"takeoff": 2.4, "crossing": 5.1, "landing": 9.1}  # s after the first thrust
EVERYONE = tuple(f"cf{number}" for number in range(1, 7))


class Case(NamedTuple):
    fault: dict[str, Any]
    event: str | None = None  # the fault event that it must raise; None: the flight completes
    blind: tuple[str, ...] = ()  # drones that come down blind
    falls: tuple[str, ...] = ()  # drones that nothing can save


def _on(kind: str, **keys: Any) -> dict[str, Any]:
    return {"kind": kind, "drone": "cf1", **keys}


CASES = {
    "missing 0.3 s": Case(_on("body_missing", duration=0.3)),
    "frozen 0.3 s": Case(_on("body_frozen", duration=0.3)),
    "NaN 0.3 s": Case(_on("body_nan", duration=0.3)),
    "stream out 0.3 s": Case({"kind": "stream_dead", "duration": 0.3}),
    "jump": Case(_on("body_jump")),
    "flip": Case(_on("body_flip")),
    "q for -q": Case(_on("quaternion_sign")),
    "other bodies": Case({"kind": "extra_bodies"}),
    "reordered bodies": Case({"kind": "reordered_bodies"}),
    "link out 0.3 s": Case(_on("link_dead", duration=0.3)),
    "link saturated": Case(_on("link_saturated")),
    "USB error": Case({"kind": "usb_error"}),
    "dongle out 1 s": Case({"kind": "dongle_unplugged", "duration": 1.0}),
    "stall 0.1 s": Case({"kind": "missed_ticks"}),
    "disk full": Case({"kind": "disk_full"}),
    "lost 0.8 s": Case(_on("body_missing", duration=0.8), "pose_lost"),
    "lost": Case(_on("body_missing"), "pose_lost", ("cf1",)),
    "frozen": Case(_on("body_frozen"), "pose_lost", ("cf1",)),
    "swapped": Case(_on("swapped_bodies", other="cf2"), "pose_lost", ("cf1", "cf2")),
    "stream dead": Case({"kind": "stream_dead"}, "pose_lost", EVERYONE),
    "link dead": Case(_on("link_dead"), "link_lost", falls=("cf1",)),
    "battery low": Case(_on("low_battery"), "battery_low"),
    "battery critical": Case(_on("low_battery", voltage=2.9), "battery_critical"),
    "weak thrust": Case(_on("weak_thrust", factor=0.66), "weak_thrust", ("cf1",)),
    "motor failure": Case(_on("motor_failure"), "tumbled", falls=("cf1",)),
    "locked": Case(_on("locked"), "motors_off", falls=("cf1",)),
    "slow loop": Case({"kind": "slow_loop"}, "slow_loop"),
    "station hangs": Case({"kind": "station_hang", "duration": 1.0}, "taken_over", EVERYONE),
    "station raises": Case({"kind": "station_crash"}, "station_crash", EVERYONE),
}
# These make sense at one moment only, so they are no part of the matrix.
SINGLE_CASES = {
    **{
        f"heading {angle} degrees off": Case(
            _on("heading_offset", angle_deg=angle), "wrong_heading"
        )
        for angle in (30, 90, 180)
    },
    "pushed out": Case(_on("push", at=3, velocity=[3, 0, 0]), "left_arena"),
    "blown away": Case(_on("gust", at=3, velocity=[20, 0, 0]), "wrong_way", falls=("cf1",)),
    "controller NaN": Case({"kind": "controller_nan", "at": 5.8}, "controller_failed"),
}


@dataclass
class Result:
    summary: Summary
    detection: dict[str, float]  # s from the first fault to each kind of fault event
    healthy_separation: float  # among the drones that fly on, as long as the step ran
    impact: dict[str, float]  # m/s
    height: float  # m, of the highest drone at the end
    locked: list[str]
    ticks: list[Tick]
    first_thrust: float  # s


def fly_with(faults: list[dict[str, Any]], unwell: tuple[str, ...] = (), seed: int = 0) -> Result:
    overrides = [f"sim.faults={json.dumps(faults)}"]
    mission = load_mission(shipped_folder("missions") / "exchange.yaml", overrides)
    healthy = [name not in unwell for name in mission.names]
    radii, backend = np.array(mission.safety.radii), SimBackend(mission, seed)
    closest, first_thrust = math.inf, math.inf

    ticks: list[Tick] = []

    def watch(tick: Tick) -> None:
        nonlocal closest, first_thrust
        ticks.append(tick)
        if tick.outputs.setpoints.thrust.any():
            first_thrust = min(first_thrust, tick.outputs.time)
        if sum(healthy) > 1 and tick.true_position is not None:
            closest = min(closest, nearest_neighbours(tick.true_position[healthy], radii)[1].min())

    summary = run_flight(mission, Options(backend, seed, log=False, operated=False), watch)
    struck = first_thrust + min((fault.get("at", 0) for fault in faults), default=0)
    faulty = [event for event in reversed(summary.events) if event["level"] == "fault"]
    truth = backend.lab.truth()
    return Result(
        summary,
        {event["kind"]: event["time"] - struck for event in faulty},
        closest,
        dict(zip(mission.names, truth.impact_speed.tolist(), strict=True)),
        truth.position[:, 2].max(),
        backend.lab.locked(),
        ticks,
        first_thrust,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("cases", nargs="*", default=[*CASES, *SINGLE_CASES])
    arguments = parser.parse_args()
    print("| Fault | Outcomes | Detected, s | Separation: all, well | Touch-down: well, struck |")
    print("|---|---|---|---|---|")
    for name in arguments.cases:
        case = (CASES | SINGLE_CASES)[name]
        moments = [{"at": at} for at in PHASES.values()] if name in CASES else [{}]
        unwell = case.blind + case.falls
        results = [
            fly_with([case.fault | moment], unwell, seed)
            for moment in moments
            for seed in range(arguments.seeds)
        ]
        outcomes = [result.summary.outcome for result in results]
        counts = ", ".join(f"{outcomes.count(each)} {each}" for each in sorted(set(outcomes)))
        detected = max((r.detection.get(case.event, 0) for r in results), default=0)
        everyone = min(result.summary.min_separation for result in results)
        healthy = min(result.healthy_separation for result in results)
        speeds = [
            max(
                (v for r in results for n, v in r.impact.items() if (n in unwell) == hit), default=0
            )
            for hit in (False, True)
        ]
        print(
            f"| {name} | {counts} | {detected:.2f} | {everyone:.2f}, {healthy:.2f} "
            f"| {speeds[0]:.2f}, {speeds[1]:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
