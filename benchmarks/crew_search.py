"""The search for faults, in both scopes, with spares, battery swaps and crossed addresses.

Flight n is that of `fault_search`, with those added, and a wait at its end.
`python -m benchmarks.crew_search 17` prints that flight's input and what became of it.
"""

import json
import random
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import fault_search
from benchmarks.fault_search import OF_ALL, Judge, Room, Trial
from cfswarm.autopilot.records import Duty, Mode, Tick
from cfswarm.flight.summary import Summary

FARTHEST_CROSSED = 0.3  # m from its start
_SWAP_TIME = 26.0  # s in which a drone comes down, gets its battery and is back
_HANDS = ("battery_swap", "carried", "no_sensors")


class Verdict(NamedTuple):
    scope: str
    outcome: str
    failures: list[str]
    hand_overs: int
    swaps: int


def _spares(rng: random.Random, mission: dict[str, Any], spacing: float) -> dict[str, Any]:
    room, drones = Room(rng), mission["drones"]
    room.half, room.obstacles = mission["arena"]["max"][:2], mission["obstacles"]
    starts, spares = [drone["start"] for drone in drones.values()], {}
    for name in ("spare1", "spare2")[: rng.choice((0, 1, 1, 2))][
        : 5 - len(drones) * (spacing > 0.5)
    ]:
        starts.append(room.place(starts, spacing, aloft=False))
        spares[name] = drones["cf1"] | {"start": starts[-1], "spare": True}
    return spares


def draw(number: int) -> Trial:
    (mission, orders, seed), rng = fault_search.draw(number), random.Random(f"crews {number}")
    sim, flying, end = mission["sim"], orders[0][1]["drones"], orders[-1][0]
    mission["failsafes"] = {"scope": rng.choice(("swarm", "drone", "drone", "drone"))}
    mission["drones"] |= _spares(rng, mission, 0.9 if sim.get("positioning") == "loco" else 0.5)
    faults, struck = (
        sim["faults"],
        {"drone": rng.choice(flying), "at": round(rng.uniform(1, end), 2)},
    )
    others = [name for name in mission["drones"] if name != struck["drone"]]
    in_mocap, chance = "positioning" not in sim, rng.random()
    if chance < 0.15:  # in place of the lasting faults, one that passes
        kind = "body_missing" if in_mocap else "positioning_lost"
        faults[:] = [{"kind": kind, **struck, "duration": round(rng.uniform(0.4, 1.5), 2)}]
    elif chance < 0.35:
        faults[:] = [{"kind": "low_battery", **struck}]
    elif chance < 0.42 and in_mocap and others:
        crossing = "swapped_starts" if "markers" in mission["drones"]["cf1"] else "swapped_bodies"
        faults[:] = [{"kind": crossing, "drone": struck["drone"], "other": rng.choice(others)}]
        if crossing == "swapped_bodies":
            faults.append(faults[0] | {"kind": "swapped_starts"})
    wait = rng.uniform(4, 8)
    if rng.random() < 0.4:
        faults.append({"kind": "battery_swap", "duration": round(rng.uniform(2, 6), 1)})
        wait = _SWAP_TIME
    if others and rng.random() < 0.2:
        faults.append({"kind": "carried", "drone": rng.choice(others), "at": round(end + 1, 2)})
    return Trial(mission, [*orders[:-1], (round(end + wait, 2), None)], seed)


class CrewJudge(Judge):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        self._starts, self.strayed = self.lab.truth().position, 0.0
        self.neglected = 0.0  # s for which a fit spare stood by while a post in the air was vacant

    def listen(self, tick: Tick) -> None:
        super().listen(tick)
        out, position = tick.outputs, self.lab.truth().position
        if any(event.kind == "crossed" for event in out.events):
            self.strayed = float(
                np.linalg.norm(position - self._starts, axis=1)[self._crossed()].max()
            )
        spares = [drone.spare for drone in self.mission.drones.values()]
        vacant = set(np.flatnonzero(np.logical_not(spares))) - set(out.post.tolist())
        flies = (out.mode == Mode.FLYING).any() and self._orders and any(spares)
        idle = flies and vacant and (out.duty == Duty.SPARE).any()
        self.neglected += bool(idle) / self.mission.control.rate

    def _crossed(self) -> np.ndarray:
        pairs = [(f.drone, f.other) for f in self._faults if f.kind == "swapped_starts"]
        return np.isin(self.mission.names, pairs) if pairs else np.ones(len(self._starts), bool)

    def failures(self, summary: Summary) -> list[str]:
        faults = [fault for fault in self._faults if fault.kind not in _HANDS]
        struck = {name for fault in faults for name in (fault.drone, fault.other)}
        crossed, base = "swapped_starts" in [fault.kind for fault in faults], self.verdict(summary)
        flying = max(len(self.mission.drones) - len(struck - {None}), 0)
        own = self.mission.failsafes.scope == "drone" and not any(f.kind in OF_ALL for f in faults)
        kinds = {event["kind"] for event in summary.events}
        # What follows a contact, or strikes all that fly, is no longer one drone's fault.
        own &= not (base.contact or "lab_fault" in kinds) and flying > 0
        found = {name: base.failures()[name] for name in ("rise", "hit", "contact", "stuck")} | {
            "refused": base.outcome == "refused" and not crossed,
            "separation": base.outcome == "violated" and not base.contact,
            "one drone's fault landed all": own and summary.outcome == "aborted",
            "a healthy drone dropped out": own and bool(set(summary.dropped_out) - struck),
            "a spare stood by": own and self.neglected > 1,
            "a motor turned in a hand": bool(self.lab.turned_in_hand()),
            "a crossing was missed": crossed and not ({"crossed"} & kinds or not summary.ticks),
            "a crossed drone strayed": crossed and self.strayed > FARTHEST_CROSSED,
        }
        return [name for name, failed in found.items() if failed]


def fly(trial: Trial) -> tuple[Verdict, Summary]:
    judge = CrewJudge(trial)
    _, summary = fault_search.fly(trial, judge=judge)
    hand_overs = sum(event["kind"] == "took_over" for event in summary.events)
    scope, swaps = judge.mission.failsafes.scope, int(sum(judge.lab.swaps))
    return Verdict(scope, summary.outcome, judge.failures(summary), hand_overs, swaps), summary


def _fly_number(number: int) -> Verdict:
    return fly(draw(number))[0]


def search(count: int, folder: Path, workers: int | None) -> list[Verdict]:
    return fault_search.search(count, folder, workers, _fly_number, Verdict)


def print_table(verdicts: list[Verdict]) -> None:
    scopes = {s: [n for n, v in enumerate(verdicts) if v.scope == s] for s in ("swarm", "drone")}
    heads = " | ".join(f"Scope `{scope}`, of {len(own)}" for scope, own in scopes.items())
    print(f"| | {heads} | Flights |\n|---|---|---|---|")
    for name in sorted({name for each in verdicts for name in (each.outcome, *each.failures)}):
        found = [n for n, each in enumerate(verdicts) if name in (each.outcome, *each.failures)]
        counts = " | ".join(str(len(set(own) & set(found))) for own in scopes.values())
        print(f"| {name} | {counts} | {', '.join(map(str, found[:12]))} |")
    hand_overs, swaps = sum(v.hand_overs for v in verdicts), sum(v.swaps for v in verdicts)
    print(f"\nThere were {hand_overs} hand-overs, and {swaps} batteries were changed.")


if __name__ == "__main__":
    trial = draw(int(sys.argv[1]))
    verdict, summary = fly(trial)
    print(json.dumps(trial._asdict()), *summary.findings, *summary.events, verdict, sep="\n")
