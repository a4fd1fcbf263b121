"""The exchange with `radio.on_link_loss: land`, and links cut at a random moment of it.

`python -m benchmarks.link_loss [FLIGHTS]` flies so many of each kind. To a drone, the death of the
whole station is that of its link, so cutting all links stands for that too.
"""

import json
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.backend import SimBackend

KINDS = {"one": "One link dies", "all": "All links die", "returns": "One is back within 1 s"}
_EXCHANGE = shipped_folder("missions") / "exchange.yaml"


class Result(NamedTuple):
    summary: Summary
    touch_down: float  # m/s, the hardest
    rise: float  # m above where it was when its link died, the most
    contact: bool
    locked: bool


def draw(kind: str, seed: int, *overrides: str) -> Mission:
    """At 1 or 2 m, and at 1 or 2 m/s. Half of the cuts fall in the crossing."""
    rng = random.Random(f"{kind} {seed}")
    height, speed = rng.choice((1, 2)), rng.choice((1, 2))
    crossing = 3.6 + height
    at = rng.uniform(
        *rng.choice(((0, crossing + 5 / speed + 3 + height), (crossing, crossing + 3)))
    )
    drones = load_mission(_EXCHANGE).drones
    fault = {"kind": "link_dead", "at": round(at, 2)}
    fault |= {} if kind == "all" else {"drone": rng.choice(list(drones))}
    fault |= {"duration": round(rng.uniform(0.2, 1), 2)} if kind == "returns" else {}
    goals = {name: [-each.start[0], -each.start[1], height] for name, each in drones.items()}
    settings = {
        "radio.on_link_loss": "land",
        "arena.max": [2.2, 2.2, 2.6],
        "control.max_speed": speed,
        "steps": [{"takeoff": height}, {"goto": goals}, {"hold": 1}, "land"],
        "sim.heading_deg": "random",
        "sim.faults": [fault],
    }
    return load_mission(
        _EXCHANGE, [*(f"{k}={json.dumps(v)}" for k, v in settings.items()), *overrides]
    )


def fly(mission: Mission, seed: int) -> Result:
    backend = SimBackend(mission, seed)
    lab, cut_at, rise = backend.lab, np.full(len(mission.drones), np.inf), np.zeros(1)

    def watch(tick: object) -> None:
        z, dead = lab.drones["z"], ~lab.radio.alive
        cut_at[:] = np.where(dead & np.isinf(cut_at), z, cut_at)
        rise[0] = (z - cut_at)[dead].max(initial=rise[0])

    summary = run_flight(mission, Options(backend, seed, log=False, operated=False), watch)
    lab.advance(lab.time + 5)  # whatever the station has left to itself
    assert lab.drones["on_floor"].all() and not lab.drones["set_thrust"].any()
    hardest, contact = lab.drones["impact_speed"].max(), lab.drones["collided"].any()
    return Result(summary, float(hardest), float(rise[0]), bool(contact), bool(lab.locked()))


def _fly_drawn(kind: str, seed: int) -> Result:
    return fly(draw(kind, seed), seed)


def main(flights: int) -> None:
    print("| Fault | Touch-down: median, hardest | Too close | Contact | Locked | Completed |")
    print("|---" * 6 + "|")
    for kind, title in KINDS.items():
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(partial(_fly_drawn, kind), range(flights)))
        speeds = np.array([each.touch_down for each in results])
        figures = (
            f"{np.median(speeds):.2f}, {speeds.max():.2f} m/s",
            sum((each.summary.min_separation or 1) < 1 for each in results),
            sum(each.contact for each in results),
            sum(each.locked for each in results),
            sum(each.summary.outcome == "completed" for each in results),
        )
        print("|", " | ".join(map(str, (title, *figures))), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
