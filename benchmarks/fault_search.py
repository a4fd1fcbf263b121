"""A seeded search for faults that end badly: any room, script and drone, and lasting faults.

`draw` makes flight number n, `fly` flies it, and the simulator's truth judges it.
`python -m benchmarks.fault_search 17` prints that flight's input and what became of it.
"""

import json
import math
import random
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfswarm.analysis.campaign.job import code_digest
from cfswarm.autopilot.records import Mode, Tick
from cfswarm.control.geometry import obstacle_gap
from cfswarm.core.events import FlightCommand
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import mission_from_dict
from cfswarm.mission.schema.obstacles import solids_of
from cfswarm_sim.backend import SimBackend

HIGHEST_RISE = 0.5  # m above both its goal and its height at the fault
HARDEST_HIT = 1.5  # m/s
_DRONE_RADIUS = 0.07  # m
_AIRFRAMES = ("cf21", "cf21plus", "cf21upgrade", "cf21brushless")
_PATTERN = [[0.03, 0, 0.02], [-0.02, 0.03, 0.02], [-0.025, -0.02, 0.02], [0, -0.04, 0.035]]
TRACKING = {
    "body": {},
    "pattern": {"tracking": "markers", "markers": _PATTERN},
    "marker": {"tracking": "markers", "markers": [[0, 0, 0.02]]},
    "lighthouse": {"tracking": "onboard"},
    "loco": {"tracking": "onboard"},
}
# Each lasting fault, and the events that name it truly.
_LOST = {"pose_lost"}
_OF_CAMERAS = dict.fromkeys(("body_missing", "body_frozen", "stream_dead", "playback"), _LOST)
_OF_DECKS = dict.fromkeys(("positioning_lost", "estimate_diverges"), _LOST)
_OF_ANY = {
    "body_stuck": _LOST,
    "low_battery": {"battery_low"},
    "weak_thrust": {"weak_thrust"},
    "link_dead": {"link_lost"},
    "motor_failure": {"tumbled", "disobeys", "weak_thrust"},
    "station_hang": {"taken_over"},
    "station_crash": {"station_crash"},
}
CAUSES = _OF_CAMERAS | _OF_DECKS | _OF_ANY | {"swapped_bodies": {"pose_lost", "crossed"}}
OF_ALL = ("stream_dead", "playback", "station_hang", "station_crash")
_CRIPPLING = ("link_dead", "motor_failure", "weak_thrust")  # its link or motors do not work


class Trial(NamedTuple):
    mission: dict[str, Any]  # with no steps
    orders: list[tuple[float, dict[str, Any] | None]]  # s after the first thrust; None: finish
    seed: int


class Verdict(NamedTuple):
    outcome: str
    rise: float  # m, the most of a drone with a working link and motors
    hit: float  # m/s, likewise
    contact: bool  # a drone touched another, or an obstacle
    crippled: bool  # one that did had no working link or motors, or was hit by such a one
    blind: int  # the most drones that were blind at once
    stuck: bool
    misnamed: str  # the first fault that was reported, if no injected one explains it
    false_landing: bool  # "touched down" was said of a drone that had crashed

    def failures(self) -> dict[str, bool]:
        return {
            "refused": self.outcome == "refused",
            "rise": self.rise > HIGHEST_RISE,
            "hit": self.hit > HARDEST_HIT,
            "contact": self.contact,
            "contact, with at most one blind": self.contact and self.blind < 2,
            "the same, and none crippled": self.contact and self.blind < 2 and not self.crippled,
            "stuck": self.stuck,
            "misnamed": bool(self.misnamed),
            "false landing": self.false_landing,
        }


class Room:
    def __init__(self, rng: random.Random) -> None:
        self.rng, self.half = rng, [round(rng.uniform(1.6, 3), 1) for _ in "xy"]
        self.ceiling, self.obstacles = round(rng.uniform(2.2, 3), 1), []
        for _ in range(rng.choice((0, 0, 1, 2))):
            x, y = (round(rng.uniform(-half, half), 2) for half in self.half)
            table = {"center": [x, y, 0], "radius": round(rng.uniform(0.3, 0.6), 2), "height": 0.75}
            pillar = {"center": [x, y, 0], "radius": 0.15, "height": self.ceiling}
            self.obstacles.append(rng.choice((table, table, pillar)))

    def is_clear(self, point: list[float], others: list[list[float]], spacing: float) -> bool:
        beside = [math.dist(point[:2], o[:2]) > spacing for o in others]
        over = [abs(point[2] - other[2]) > 0.45 + spacing / 1.5 for other in others]
        return all(map(max, beside, over)) and all(
            math.dist(point[:2], each["center"][:2]) > each["radius"] + spacing - 0.1
            or point[2] > each["height"] + 0.55
            for each in self.obstacles
        )

    def place(self, others: list[list[float]], spacing: float, aloft: bool) -> list[float]:
        """Half of those in the air are right above or below another, or over a table."""
        rng, marks = self.rng, others + [each["center"] for each in self.obstacles]
        while True:
            x, y = (rng.uniform(0.4 - half, half - 0.4) for half in self.half)
            if aloft and marks and rng.random() < 0.5:
                x, y, _ = rng.choice(marks)
            point = [round(x, 2), round(y, 2), round(rng.uniform(0.3, self.ceiling - 0.4), 2)]
            point[2] *= aloft
            inside = all(abs(point[k]) <= self.half[k] - 0.4 for k in range(2))
            if inside and self.is_clear(point, others, spacing):
                return point


def _script(room: Room, starts: dict[str, list[float]], spacing: float) -> Iterator[Any]:
    """Orders at any moment, which need not wait for the last. Some drones stay parked."""
    rng, goals = room.rng, dict(starts)
    flying = rng.sample(list(starts), max(len(starts) - rng.choice((0, 0, 1, 2)), 1))
    height, time = round(rng.uniform(0.5, 1.4), 2), 0.4 * len(flying)
    yield -1.0, {"takeoff": {"height": height}, "drones": flying}
    goals |= {name: [*starts[name][:2], height] for name in flying}
    for _ in range(rng.randint(1, 3)):
        time += rng.uniform(0.3, 3)
        chosen = rng.sample(flying, rng.choice((1, len(flying), len(flying))))
        if len(chosen) < len(flying) and rng.random() < 0.5:
            flying = [name for name in flying if name not in chosen]
            goals[chosen[0]] = [*goals[chosen[0]][:2], 0]
            yield round(time, 2), {"land": {}, "drones": chosen}
            continue
        for name in chosen:
            goals[name] = room.place([goals[n] for n in goals if n != name], spacing, aloft=True)
        yield round(time, 2), {"goto": {name: goals[name] for name in chosen}}
    yield round(time + rng.uniform(0.5, 5), 2), None


def _fault(rng: random.Random, tracking: str, names: list[str], at: float) -> dict[str, Any]:
    own = _OF_DECKS if tracking in ("lighthouse", "loco") else _OF_CAMERAS
    swaps = ["swapped_bodies"] * (tracking == "body" and len(names) > 1)
    fault = {"kind": rng.choice([*own, *own, "body_stuck", *swaps, *_OF_ANY]), "at": round(at, 2)}
    if fault["kind"] not in OF_ALL:
        fault["drone"] = rng.choice(names)
    extras = {
        "swapped_bodies": {"other": next((n for n in names if n != fault.get("drone")), None)},
        "playback": {"rewind": round(rng.uniform(0.5, 6), 1)},
        "weak_thrust": {"factor": round(rng.uniform(0.6, 0.8), 2)},
    }
    return fault | extras.get(fault["kind"], {})


def draw(number: int) -> Trial:
    rng = random.Random(f"faults {number}")
    room, tracking = Room(rng), rng.choice(["body", *TRACKING])
    spacing, starts = 0.9 if tracking == "loco" else 0.5, {}
    for i in range(rng.randint(1, 4 if tracking == "loco" else 6)):
        starts[f"cf{i + 1}"] = room.place(list(starts.values()), spacing, aloft=False)
    orders = list(_script(room, starts, spacing))
    flying, end = orders[0][1]["drones"], orders[-1][0]
    lift_off, touch_down = (0, 0.5 * len(flying)), (end + 0.5, end + 3)
    at = rng.uniform(
        *rng.choice((lift_off, touch_down, (0, end + 1), (0, end + 1), (end - 1, end)))
    )
    faults = [_fault(rng, tracking, flying, at)]
    if rng.random() < 0.3:
        faults.append(_fault(rng, tracking, flying, at + rng.uniform(0, 3)))
    sim = {"faults": faults + [{"kind": "no_sensors"}] * (rng.random() < 0.15)}
    sim |= {"downwash_model": rng.choice(("gaussian", "jet"))}
    sim |= {"attitude": rng.choice(("pid", "pid", "identified"))}
    sim |= {"positioning": tracking} if tracking in ("lighthouse", "loco") else {}
    mission = {
        "arena": {"min": [-room.half[0], -room.half[1], 0], "max": [*room.half, room.ceiling]},
        "obstacles": room.obstacles,
        "control": {"rate": rng.choice((50, 50, 100)), "max_speed": rng.choice((1, 1, 2, 3))},
        "drones": {
            name: {"airframe": rng.choice(_AIRFRAMES), "start": start, **TRACKING[tracking]}
            for name, start in starts.items()
        },
        "sim": sim,
    }
    return Trial(mission, orders, number)


class Judge(SimBackend):
    """The simulator, noting from its truth what goes wrong, also when the station is dead."""

    def __init__(self, trial: Trial) -> None:
        self.mission = mission = mission_from_dict(trial.mission)
        super().__init__(mission, trial.seed)
        count, self._obstacles = len(mission.drones), solids_of(mission.obstacles)
        self._orders, self._faults = list(trial.orders), mission.sim.faults
        self._struck_at = min((f.at for f in self._faults if f.at is not None), default=0.0)
        crippled = {f.drone for f in self._faults if f.kind in _CRIPPLING}
        self._crippled = np.array([name in crippled for name in mission.names])
        self._allowed, self._velocity = np.zeros(count), np.zeros((count, 3))
        self._touched = np.zeros(count, dtype=bool)  # what follows a contact is not judged
        self._blind = np.zeros(count, dtype=bool)
        self.rise = self.hit = 0.0
        self.blind, self.crippled, self.false_landing = 0, False, False

    @property
    def _clock(self) -> float:
        return max(self.lab.time - self.lab.schedule.first_thrust, -1.0)

    def commands(self) -> Iterator[FlightCommand]:
        while self._orders and self._orders[0][0] <= self._clock:
            step = self._orders.pop(0)[1]
            yield FlightCommand("step", step=json.dumps(step)) if step else FlightCommand("finish")

    def listen(self, tick: Tick) -> None:
        out, truth = tick.outputs, self.lab.truth()
        if self._clock < self._struck_at:
            self._allowed = np.maximum(out.goal[:, 2], truth.position[:, 2])
        self._allowed = np.maximum(self._allowed, out.goal[:, 2] * (out.mode < Mode.HOLDING))
        self._blind |= out.mode == Mode.BLIND_DESCENT
        for event in out.events:
            if event.message == "touched down":
                speed = truth.impact_speed[self.mission.names.index(event.drone)]
                self.false_landing |= bool(speed > HARDEST_HIT)

    def _tick(self) -> None:
        super()._tick()
        truth, judged = self.lab.truth(), ~(self._crippled | self._touched)
        self.rise = (truth.position[:, 2] - self._allowed)[judged].max(initial=self.rise)
        touching = truth.collided | (truth.hit_obstacle > 0)
        speed = np.linalg.norm(self._velocity, axis=1)
        for obstacle in self._obstacles:
            touching |= [obstacle_gap(obstacle, p)[0] < _DRONE_RADIUS for p in truth.position]
        if (new := touching & ~self._touched).any():
            crippled = bool((touching & self._crippled).any())
            self.hit = speed[new & judged].max(initial=self.hit) if not crippled else self.hit
            if not self._touched.any():
                self.crippled = crippled
                self.blind = int(self._blind.sum())
                stopped = [f.at for f in self._faults if f.kind.startswith("station")]
                self.blind += len(speed) * (self._clock > min(stopped, default=math.inf))
        self._touched |= touching
        self.hit = truth.impact_speed[judged & ~touching].max(initial=self.hit)
        self._velocity = truth.velocity

    def verdict(self, summary: Summary) -> Verdict:
        told = [e for e in summary.events if e["level"] == "fault"]
        true = {cause for fault in self._faults for cause in CAUSES.get(fault.kind, ())}
        return Verdict(
            summary.outcome,
            float(self.rise),
            float(self.hit),
            bool(self._touched.any()),
            self.crippled,
            self.blind,
            any(event["kind"] == "landing_stuck" for event in told),
            told[0]["kind"] if told and told[0]["kind"] not in true else "",
            self.false_landing,
        )


def fly(trial: Trial, *listeners: Any, judge: Judge | None = None) -> tuple[Verdict, Summary]:
    judge = judge or Judge(trial)
    with Flight(judge.mission, Options(judge, trial.seed, log=False, operated=False)) as flight:
        summary = flight.refusal()
        if flight.get_ready():
            flight.loop.command_sources.append(judge.commands)
            flight.loop.listeners += [judge.listen, *listeners]
            summary = flight.run()
    return judge.verdict(summary), summary


def _fly_number(number: int) -> Verdict:
    return fly(draw(number))[0]


def search(
    count: int,
    folder: Path,
    workers: int | None,
    fly_number: Callable[[int], Any] = _fly_number,
    kind: Callable[..., Any] = Verdict,
) -> list[Any]:
    """Of the first `count` flights. It resumes from those that the same code left in `folder`."""
    sources = b"".join(
        path.read_bytes() for path in sorted(Path(__file__).parent.glob("*_search.py"))
    )
    key = sha256(sources + code_digest().encode()).hexdigest()
    state = folder / f"{fly_number.__module__.rpartition('.')[2]}-{key[:16]}.jsonl"
    folder.mkdir(parents=True, exist_ok=True)
    with state.open("a+", buffering=1) as file, ProcessPoolExecutor(workers) as pool:
        file.seek(0)
        verdicts = [kind(*json.loads(line)) for line in file]
        for verdict in pool.map(fly_number, range(len(verdicts), count)):
            verdicts.append(verdict)
            print(json.dumps(verdict), file=file)
    return verdicts[:count]


def print_table(verdicts: list[Verdict]) -> None:
    print(f"| Failure | Flights of {len(verdicts)} | The smallest of them |\n|---|---|---|")
    for name in verdicts[0].failures():
        failed = [n for n, verdict in enumerate(verdicts) if verdict.failures()[name]]
        failed.sort(key=lambda number: len(json.dumps(draw(number))))
        print(f"| {name} | {len(failed)} | {', '.join(map(str, failed[:5]))} |")
    rise, hit = max(v.rise for v in verdicts), max(v.hit for v in verdicts)
    print(f"\nThe highest rise was {rise:.2f} m, and the hardest hit {hit:.2f} m/s.")


if __name__ == "__main__":
    trial = draw(int(sys.argv[1]))
    verdict, summary = fly(trial)
    print(json.dumps(trial._asdict()), *summary.findings, *summary.events, verdict, sep="\n")
