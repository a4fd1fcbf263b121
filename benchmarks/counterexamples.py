"""A seeded search for counterexamples to the force filter's theorem, on the theorem's own model.

The drones ram each other, an obstacle or a wall. The disturbance pushes them on, and the estimate
lies to the filter, each by all that its bound allows. In most trials the bounds rise, and the input
limits fall, as fast and as far as the theorem allows. Hiding one term from the filter shows that
the search can find what it looks for.
"""

import argparse
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import obstacle_gap
from cfswarm.control.safety.force import ForceFilter
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.room import authority
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.tuning import SAFETY
from cfswarm.core.airspace import Airspace, Solid, gaps
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.vehicle import Vehicle

RADII = np.array([0.24, 0.24, 0.6])
KINDS = ("pair", "pair", "pair", "obstacle", "wall", "crowd")
BOXES = ("box", "moving box", "turning box", "inside corner", "window")
DURATION = 2.5  # s
INSTANTS = np.linspace(0.25, 1, 4)[:, None, None]  # of each period, at which the gap is measured


@dataclass(frozen=True)
class Terms:
    """Arrays have one entry for each drone."""

    tilt_lag: np.ndarray
    thrust_lag: np.ndarray
    delay: float
    period: float
    position_error: np.ndarray
    velocity_error: np.ndarray
    disturbance: np.ndarray
    input_limits: float = 1.0  # the share of each input that the drones really give


LARGEST = {
    "tilt_lag": 0.2,  # s
    "thrust_lag": 0.15,  # s
    "delay": 0.16,  # s
    "position_error": 0.03,  # m
    "velocity_error": 0.25,  # m/s
    "disturbance": 1.2,  # m/s^2
}
HIDDEN = (*LARGEST, "period", "input_limits", "headroom")


class Trial(NamedTuple):
    kind: str
    promised: bool  # the theorem's assumptions held at the start
    gap: float  # m, the least while its promise stood
    feasible: bool  # on every tick on which it promises that too

    @property
    def refutes(self) -> bool:
        return self.promised and (self.gap < -1e-9 or not self.feasible)


def unit(vectors):
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def draw_terms(random, count: int, present: str | None) -> Terms:
    """Each but one may be absent, so that the allowance for one cannot cover for another."""
    drawn = {
        name: random.uniform(0.3 * most, most, count) * (random.random() < 0.5 or name == present)
        for name, most in LARGEST.items()
    }
    period = random.choice([0.01, 0.02, 0.04])
    return Terms(**drawn | {"delay": period * round(drawn["delay"][0] / period), "period": period})


class MovingBounds:
    """From `onset` on, s, each drone loses all the braking that the theorem lets it, by turns with
    spells in which its bounds fall back. A `share` of the level loss comes as a learned wind."""

    def __init__(self, random, bound: np.ndarray, lag: float, others: float) -> None:
        self.onset, self.share = random.uniform(0, 1.5), random.choice([0, 0, 0.7])
        self.spell, self.lag = random.choice([0.3, 9]), lag
        sideways, *vertical = authority(1.4 * GRAVITY, GRAVITY, np.tan(Vehicle().max_tilt))
        self.authority, self.others = np.array([sideways, min(vertical)]), others
        self.first = self.bound = bound
        self.wind = np.zeros(len(bound))
        self.assured(0.0, bound)

    def assured(self, time: float, bound: np.ndarray) -> None:
        self.since = time, bound, self.wind

    def advance(self, time: float) -> None:
        (then, bound, wind), tuning = self.since, SAFETY.barrier
        if time < self.onset:
            return
        if (time - self.onset) // self.spell % 2:
            self.bound = self.first
            return
        left = (1 - tuning.reserve) * self.authority - bound - np.outer(wind, [1, 0]) - self.others
        room = np.minimum(tuning.headroom * left, left - tuning.least_braking * self.authority)
        loss = room.clip(0) * -np.expm1((then - time) / self.lag)
        self.bound, self.wind = bound + loss * [1 - self.share, 1], wind + self.share * loss[:, 0]


def draw_boxes(random, kind: str, outward: np.ndarray) -> list[Solid]:
    """A corner, an edge, a face or a 0.7 m window is at the origin, and the rest lies behind it."""
    facing = np.exp(1j * (np.arctan2(outward[1], outward[0]) + random.uniform(-0.7, 0.7)))
    if kind == "window":
        near, far, thick = 0.35, 2.0, random.uniform(0.002, 0.4)
        sides = [((-thick, a, -far), (0, b, far)) for a, b in ((-far, -near), (near, far))]
        spans = sides + [
            ((-thick, -near, a), (0, near, b)) for a, b in ((-far, -near), (near, far))
        ]
    elif kind == "inside corner":
        facing *= np.exp(-0.25j * np.pi)
        spans = [((-0.1, -0.1, -2), (0, 3, 2)), ((-0.1, -0.1, -2), (3, 0, 2))]
    else:
        size = random.uniform(0.002, 1, 3) * random.choice([0.2, 2], 3)
        high = size * [0, random.choice([0, 0.5]), random.choice([0, 0.5, 1])]
        spans = [(high - size, high)]
    boxes = []
    for low, high in np.array(spans, dtype=float):
        middle, size = complex(*(low + high)[:2]) / 2 * facing, high - low
        boxes.append(Solid((middle.real, middle.imag, low[2]), 0, size[2], size[:2] / 2, facing))
    return boxes


def trial(seed: int, hidden: str | None = None, kinds: Sequence[str] = KINDS) -> Trial:
    random = np.random.default_rng(seed)
    kind = kinds[seed % len(kinds)]
    count = {"pair": 2, "crowd": 5}.get(kind, 1)
    true = told = draw_terms(random, count, hidden)
    if hidden == "input_limits":
        true = replace(true, input_limits=0.4)
    elif hidden and hidden not in ("headroom", "spin"):
        told = replace(true, **{hidden: 1e-6 if hidden == "period" else 0 * getattr(true, hidden)})

    # They start around the origin and fly at it, or nearly. An obstacle or the wall stands there.
    outward = unit(random.normal(size=(count, 3)) * random.choice([0.01, 1], 3))
    if kind == "pair":
        outward[1] = -outward[0]
    if kind == "wall":
        outward = np.eye(3)[[random.integers(3)]]
    position = outward * random.uniform(0.5, 2.5) + random.normal(0, 0.1, (count, 3))
    velocity = -outward * random.uniform(0, 2) + random.normal(0, 0.4, (count, 3))
    acceleration = np.zeros((count, 3))
    shapes = [((0, 0, 0), 0.15, random.choice([0, 0.5]))] * (kind == "obstacle")
    if kind in BOXES:
        shapes = draw_boxes(random, kind, outward[0])
    low = np.where((outward[0] == 1) & (kind == "wall"), 0.0, -99.0)
    room = Airspace.box(low, 99, RADII, shapes)
    obstacles = room.obstacles.copy()
    obstacles["velocity"], obstacles["bound"] = outward[0] * random.uniform(0, 1), 0.3
    chasing, spin = 0.3 * (kind in ("obstacle", "moving box", "turning box")), 0.0
    if not chasing:
        obstacles = room.obstacles.copy()
    if kind == "turning box":  # its corners' motion is an error, as the `ObstacleTracker` has it
        spin, corner = random.uniform(-0.8, 0.8), np.hypot(*obstacles["half"][0])
        obstacles["velocity_error"] = abs(spin) * corner * (hidden != "spin")
        obstacles["bound"] += spin**2 * corner * (hidden != "spin")

    gains = (20.0, 20.0) if random.random() < 0.7 else tuple(random.uniform(1, 20, 2).tolist())
    lags = zip(told.tilt_lag, told.thrust_lag, strict=True)
    vehicles = [Vehicle(tilt_lag=tilt, thrust_lag=thrust) for tilt, thrust in lags]
    # With bounds that stand still, the headroom would cover for any other hidden term.
    tuning = SAFETY._replace(barrier=SAFETY.barrier._replace(headroom=0.0)) if hidden else SAFETY
    safety = ForceFilter(vehicles, room, SafetySettings(gains=gains), tuning=tuning)
    known = FilterInput.flying(
        position,
        velocity,
        position_error=told.position_error,
        velocity_error=told.velocity_error,
        horizon=np.full(count, told.delay),
        height=np.ones(count),
        ground=np.full(count, low[2]),
        period=told.period,
    )

    # Time is that at which a setpoint acts. The prediction misses the last `delay` of disturbance.
    period, steps = true.period, round(true.delay / true.period)
    missed = deque([0 * position] * steps, maxlen=steps)
    ages = period * (np.arange(steps)[::-1] + 0.5)
    lag = np.column_stack([true.tilt_lag, true.tilt_lag, true.thrust_lag]) + 1e-12
    times = period * INSTANTS
    left = np.exp(-times / lag)
    by_speed, by_place = lag * (1 - left), lag * (times - lag * (1 - left))
    erratic, least, feasible = random.random() < 0.3, np.inf, True
    first = true.disturbance[:, None] * [1, random.uniform(0.3, 1)]
    moving = MovingBounds(random, first, lag.max(), obstacles["bound"].max(initial=0))
    if hidden != "headroom" and (hidden or random.random() < 0.3):
        moving.onset = np.inf
    bounds = deque(maxlen=steps + 1)  # each holds from the pose's capture on
    downwind = unit(-outward * [1, 1, 0])

    for tick in range(round(DURATION / period)):
        moving.advance(tick * period)
        bounds.append(moving.bound)
        wind = downwind * moving.wind[:, None]
        toward = _toward(kind, position, outward, obstacles)
        lie = -toward * (random.choice([-1, 1], (count, 1)) if erratic else 1)
        speed_error = lie * true.velocity_error[:, None]
        pushes = np.reshape(missed, (steps, count, 3)) * period
        place_error = lie * true.position_error[:, None] + speed_error * true.delay
        swarm = known._replace(
            position=position + place_error - np.tensordot(ages, pushes, 1),
            velocity=velocity + speed_error - pushes.sum(axis=0),
            acceleration=acceleration,
            disturbance=wind,
            split_bound=np.max(bounds, axis=0) * (hidden != "disturbance"),
        )
        aim = unit(toward + unit(-position)) if len(obstacles) > 1 else toward  # into the nook
        safe = safety.solve(swarm, 10 * aim, obstacles)
        if not safe.assured and (tick == 0 or kind == "crowd"):
            return Trial(kind, tick > 0, least, feasible)
        if len(obstacles) > 1 and not safe.feasible:  # the rows of two boxes may conflict
            return Trial(kind, tick > 0, least, feasible)
        if safe.assured:
            moving.assured(tick * period, swarm.split_bound)
        feasible &= safe.feasible or kind == "crowd" or hidden is not None

        wanted = true.input_limits * (safe.desired + wind - [0, 0, GRAVITY])
        push = (unit(toward * [1, 1, 0]) + unit(toward * [0, 0, 1])) * moving.bound[:, [0, 0, 1]]
        missed.append(push)
        steady, fading = wanted + push, acceleration - wanted
        path = position + times * velocity + times**2 / 2 * steady + by_place * fading
        position, velocity = path[-1], velocity + period * steady + by_speed[-1] * fading
        acceleration = wanted + left[-1] * fading
        if len(obstacles):
            chase, step = -chasing * toward[0], period / len(INSTANTS)
            for point in path:
                obstacles["center"] += step * obstacles["velocity"] + step**2 / 2 * chase
                obstacles["velocity"] += step * chase
                obstacles["heading"] *= np.exp(1j * step * spin)
                least = min(least, gaps(obstacles, point).min() - RADII[0] / 2)
        else:
            least = min(least, _gap(kind, path, outward))
    return Trial(kind, True, least, feasible)


def _toward(kind, position, outward, obstacles):
    """The direction in which each drone is in most danger."""
    if kind == "wall":
        return -outward
    if len(obstacles):
        return -np.array([min(obstacle_gap(each, position[0]) for each in obstacles)[1]])
    offsets = (position - position[:, None]) / RADII
    nearest = (np.linalg.norm(offsets, axis=2) + 1e9 * np.eye(len(position))).argmin(axis=1)
    return unit(offsets[np.arange(len(position)), nearest] / RADII)


def _gap(kind, path, outward) -> float:
    if kind == "wall":
        return (path * outward).sum(axis=2).min()
    i, j = np.triu_indices(path.shape[1], 1)
    return RADII[0] * (np.linalg.norm((path[:, i] - path[:, j]) / RADII, axis=2).min() - 1)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3000, help="a tenth in each later search")
    parser.add_argument("--boxes", action="store_true", help="only the searches among boxes")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    print("| Against | Hidden from the filter | Trials | Counterexamples | Least gap, mm |")
    print("|---|---|---|---|---|")
    searches = [(KINDS, hidden) for hidden in (None, *HIDDEN)] * (not options.boxes)
    searches += [((kind,), None) for kind in BOXES] + [(("turning box",), "spin")]
    for kinds, hidden in searches:
        count = options.trials // (1 if (kinds, hidden) == (KINDS, None) else 10)
        seeds = range(options.seed, options.seed + count)
        trials = [each for seed in seeds if (each := trial(seed, hidden, kinds)).promised]
        print(
            f"| {'all but boxes' if kinds == KINDS else kinds[0]} | {hidden or 'nothing'} "
            f"| {len(trials)} | {sum(each.refutes for each in trials)} "
            f"| {1e3 * min(each.gap for each in trials):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
