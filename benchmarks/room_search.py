"""Seeded random rooms, with walls, windows, tables and pillars, that 1 to 12 drones cross.

`python -m benchmarks.room_search` flies 300 of them, and `--room 17` prints one room and its
flight. The shortest routes come from a fine grid, which shares no code with the planner.
"""

import argparse
import itertools
import json
import math
import random
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.fault_search import search
from benchmarks.rooms import NARROWEST, box, wall
from cfswarm.autopilot.records import Tick
from cfswarm.core.airspace import footprint_gaps, gaps
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import mission_from_dict
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import Obstacle, solids_of

_HALF_WIDTH = 0.12  # m that a drone's centre keeps from a surface, which the shortest route grazes
_CELL = 0.1  # m, of the grid
_FREE = 0.28  # m around a start, a goal, and some way between them: a window, less the grid's error
_HEIGHT = 1.0  # m, of the take-off


def furnish(rng: random.Random, size: tuple[float, float, float], clutter: int) -> list[Any]:
    """Walls across the room, each with a window or two, and `clutter` other things."""
    (length, width, height), obstacles = size, []

    def anywhere() -> complex:
        return complex(rng.uniform(-length, length), rng.uniform(-width, width)) / 2

    walls = rng.choice((1, 1, 2)) if length > 7 else 1
    for k in range(walls):
        windows, count = [], rng.choice((1, 1, 2))
        for stretch in np.linspace(-width / 2, width / 2, 2 * count + 1)[1::2]:
            wide, tall = (max(rng.uniform(0.4, 1.3), NARROWEST) for _ in range(2))
            place = stretch + rng.uniform(-0.5, 0.5) * (width / count - wide - 0.3)
            sill = rng.uniform(0.3, height - tall - 0.1)
            windows.append((place, wide, *rng.choice([(sill, sill + tall)] * 3 + [(0, 2.0)])))
        x = length * ((k + 1) / (walls + 1) - 0.5) + rng.uniform(-0.4, 0.4)
        yaw = math.radians(90 + rng.choice((0, rng.uniform(-20, 20))))
        obstacles += wall(x + 0j, yaw, 1.3 * width, height, rng.uniform(0.04, 0.3), windows)
    for _ in range(clutter):
        middle, yaw = anywhere(), rng.uniform(0, math.pi)
        match rng.choice(("wall", "table", "table", "pillar", "pillar", "post")):
            case "wall":
                top = rng.choice((height, rng.uniform(1.2, 2)))
                obstacles += wall(middle, yaw, rng.uniform(0.8, 2.5), top, 0.08)
            case "table":
                top, sides = rng.uniform(0.5, 1), (rng.uniform(0.8, 1.8), rng.uniform(0.6, 1))
                table = box(middle, sides, (rng.choice((0, top - 0.05)), top), yaw)
                obstacles.append(table | {"landable": rng.random() < 0.5})
            case "pillar":
                center, radius = [middle.real, middle.imag, 0], rng.uniform(0.05, 0.3)
                obstacles.append({"center": center, "radius": radius, "height": height})
            case _:
                obstacles.append(box(middle, (rng.uniform(0.1, 0.5),) * 2, (0, height), yaw))
    return obstacles


class Grid:
    """The gap at each point of a grid over the arena."""

    def __init__(self, low: Any, high: Any, obstacles: list[Any]) -> None:
        self.solids = solids_of(Obstacle.model_validate_json(json.dumps(o)) for o in obstacles)
        axes = (np.arange(a + _CELL, b - _CELL / 2, _CELL) for a, b in zip(low, high, strict=True))
        self.points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self.gap = np.full(self.points.shape[:3], np.inf)
        for solid in self.solids:
            reach = solid["radius"] + math.hypot(*solid["half"]) + 2 * _FREE
            x, y = (self.points[:, 0, 0, 0], self.points[0, :, 0, 1]), solid["center"]
            near = np.ix_(*(abs(x[k] - y[k]) < reach for k in (0, 1)))
            own = gaps(np.array([solid]), self.points[near])[..., 0]
            self.gap[near] = np.minimum(self.gap[near], own)

    def largest_region(self) -> np.ndarray:
        regions = ndimage.label(self.gap >= _FREE, np.ones((3, 3, 3)))[0]
        return regions == 1 + np.bincount(regions.ravel())[1:].argmax()

    def shortest(self, start: np.ndarray, goal: np.ndarray) -> float:
        """m. The grid's shortest way, with its corners cut wherever the straight way is free."""
        free, points = self.gap >= _HALF_WIDTH, self.points.reshape(-1, 3)
        index, links = np.arange(free.size).reshape(free.shape), []
        for step in list(itertools.product((-1, 0, 1), repeat=3))[:13]:
            one = tuple(slice(max(k, 0), min(k, 0) or None) for k in step)
            other = tuple(slice(max(-k, 0), min(-k, 0) or None) for k in step)
            both = free[one] & free[other]
            links.append([index[one][both], index[other][both], both[both] * math.hypot(*step)])
        one, other, lengths = (np.concatenate(each) for each in zip(*links, strict=True))
        first, last = (np.linalg.norm(points - end, axis=1).argmin() for end in (start, goal))
        graph = coo_array((lengths, (one, other)), (free.size, free.size))
        before = dijkstra(graph, directed=False, indices=last, return_predecessors=True)[1]
        nodes = [first]
        while nodes[-1] != last:
            nodes.append(before[nodes[-1]])
        way = np.vstack([start, points[nodes], goal])
        reached = np.r_[0.0, np.full(len(way) - 1, np.inf)]
        for k in range(1, len(way)):
            lines = np.linspace(way[:k], way[k], 60)
            seen = gaps(self.solids, lines).min(axis=(0, 2)) >= _HALF_WIDTH
            seen[-1] = True
            reached[k] = (reached[:k] + np.linalg.norm(way[:k] - way[k], axis=1))[seen].min()
        return reached[-1].item()


def spread_out(rng: random.Random, places: np.ndarray, count: int) -> list[list[float]]:
    chosen: list[list[float]] = []
    while len(chosen) < count:
        chosen.append(places[rng.randrange(len(places))].round(2).tolist())
        places = places[np.linalg.norm((places - chosen[-1]) / (0.55, 0.55, 1.0), axis=1) > 1]
    return chosen


def draw(number: int) -> tuple[dict[str, Any], Grid]:
    """A mission in which every goal has a way to it that is about as wide as a window."""
    rng = random.Random(number)
    size = rng.uniform(5, 10), rng.uniform(4, 8), rng.uniform(2.2, 3)
    low, high = [-size[0] / 2, -size[1] / 2, 0], [size[0] / 2, size[1] / 2, size[2]]
    count = 1 if number % 4 == 0 else rng.randint(2, 12)
    while True:
        obstacles = furnish(rng, size, rng.randint(2, round(size[0] * size[1] / 3)))
        grid = Grid(low, high, obstacles)
        region, level = grid.largest_region(), round(_HEIGHT / _CELL)
        if region.sum() > 0.9 * (grid.gap >= _FREE).sum():  # no window is blocked
            break
    inside = ((grid.points > np.add(low, 0.3)) & (grid.points < np.subtract(high, 0.3))).all(axis=3)
    starts = grid.points[:, :, 0][region[:, :, :level].all(axis=2) & inside[:, :, level]]
    goals = grid.points[region & inside]
    if count == 1 or number % 4 == 1:  # all must cross the room
        starts, goals = starts[starts[:, 0] < -0.5], goals[goals[:, 0] > 0.5]
    starts, goals = spread_out(rng, starts * (1, 1, 0), count), spread_out(rng, goals, count)
    names = [f"cf{i + 1}" for i in range(count)]
    # Where one hovers over something that it may not land on, all fly home.
    unfit = grid.solids[grid.solids["landable"] == 0]
    home = footprint_gaps(unfit, np.array(goals)).min() < _HALF_WIDTH
    goto, land = dict(zip(names, goals, strict=True)), {"at": "start"} if home else {}
    airframe = rng.choice(("cf21plus", "cf21plus", "cf21", "cf21brushless"))
    return {
        "arena": {"min": low, "max": high},
        "obstacles": obstacles,
        "drones": {
            n: {"airframe": airframe, "start": s} for n, s in zip(names, starts, strict=True)
        },
        "control": {"max_speed": rng.choice((0.5, 1.0, 1.0, 1.0, 1.5, 2.0))},
        "steps": [{"takeoff": _HEIGHT}, {"goto": goto}, {"land": land}],
    }, grid


class Crossing(NamedTuple):
    drones: int
    speed: float  # m/s, its `max_speed`
    outcome: str
    miss: float | None  # m, the worst drone's from its goal
    time: float  # s that the `goto` took
    shortest: float | None  # m, for a lone drone
    gap: float  # m, the least from a drone's centre to an obstacle, during the `goto`
    separation: float | None
    detours: int

    @property
    def arrived(self) -> bool:
        return self.outcome == "completed" and self.miss is not None and self.miss < 0.1

    @property
    def allowed(self) -> float:
        """s for a lone drone."""
        return 1.5 * self.shortest / self.speed + 2


def cross(mission: Mission, seed: int = 0, grid: Grid | None = None) -> tuple[Crossing, Summary]:
    """Flies a mission that has one `goto`, and judges it by the simulator's truth."""
    flown: list[np.ndarray] = []

    def listen(tick: Tick) -> None:
        if tick.outputs.phase == "goto":
            flown.append(tick.true_position.copy())

    with Flight(mission, Options("sim", seed, log=False, operated=False)) as flight:
        summary = flight.refusal()
        if flight.get_ready():
            flight.loop.listeners.append(listen)
            summary = flight.run()
    lone = grid is not None and len(mission.drones) == 1 and flown
    solids, places = solids_of(mission.fixed_obstacles.values()), np.reshape(flown[::2], (-1, 3))
    return Crossing(
        len(mission.drones),
        mission.control.max_speed,
        summary.outcome,
        summary.goal_error_m,
        len(flown) / mission.control.rate,
        grid.shortest(flown[0][0], np.array(mission.steps[1].goto["cf1"])) if lone else None,
        gaps(solids, places).min(initial=math.inf).item(),
        summary.min_separation,
        sum(event["kind"] == "deadlock" for event in summary.events),
    ), summary


def fly_room(number: int) -> tuple[Crossing, Summary]:
    data, grid = draw(number)
    return cross(mission_from_dict(data), number, grid)


def _fly_number(number: int) -> Crossing:
    return fly_room(number)[0]


def print_figures(flights: list[Crossing]) -> None:
    failed = [number for number, each in enumerate(flights) if not each.arrived]
    print(f"{len(flights) - len(failed)} of {len(flights)} arrived. The others: {failed}")
    print(f"{sum(each.outcome == 'violated' for each in flights)} touched or broke a limit.")
    separation = min(each.separation or math.inf for each in flights)
    print(f"Least gap {min(each.gap for each in flights):.3f} m, separation {separation:.2f}.")
    print(f"{sum(each.detours > 0 for each in flights)} flights had a detour.\n")
    print("| `max_speed` | Lone drones | In time | Median share of the time allowed | Largest |")
    print("|---|---|---|---|---|")
    for speed in sorted({each.speed for each in flights}):
        shares = np.array([f.time / f.allowed for f in flights if f.shortest and f.speed == speed])
        if len(shares):
            counts = f"{len(shares)} | {(shares <= 1).sum()}"
            print(f"| {speed:g} m/s | {counts} | {np.median(shares):.2f} | {shares.max():.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--room", type=int)
    parser.add_argument("--rooms", type=int, default=300)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--folder", type=Path, default=Path("build/rooms"))
    given = parser.parse_args()
    if given.room is None:
        print_figures(search(given.rooms, given.folder, given.workers, _fly_number, Crossing))
    else:
        crossing, summary = fly_room(given.room)
        print(
            json.dumps(draw(given.room)[0]), *summary.findings, *summary.events, crossing, sep="\n"
        )
