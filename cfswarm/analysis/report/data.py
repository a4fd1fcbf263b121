"""What a report shows of one log, gathered in one pass and bounded whatever the log's length."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.airspace import gaps
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Truth
from cfswarm.flight.obstacle_gap import ObstacleGap
from cfswarm.flight.scorer import Scorer, swarm_norm
from cfswarm.flightlog.columns import Columns, blocks
from cfswarm.flightlog.signals import SignalShapes, barriers_of, part_names, signals_of
from cfswarm.flightlog.story import Story
from cfswarm.flightlog.stream import LogReader
from cfswarm.flightlog.thinning import Envelope, EvenSample
from cfswarm.mission.schema.mission import Mission

SWARM_PAIRS = 500  # of stretches, each of which gives two points
DRONE_PAIRS = 2400  # shared among the drones
DETAIL_PAIRS = 12_000  # likewise, for the charts of one drone
PATH_POINTS = 12_000  # shared among the drones
PEAK_TICKS = 25
OWN_CURVES = 36  # in the chart of one signal


class OwnCurves(NamedTuple):
    """Of a user's signal or barrier."""

    note: str
    names: list[str]
    curve: Envelope
    limited: bool = False  # it must stay at or above zero


@dataclass
class ReportData:
    log: LogReader
    label: str
    curves: dict[str, Envelope]  # one series for the swarm, or one for each drone
    details: dict[str, Envelope]  # one for each drone, in finer steps
    paths: Floats  # (samples, n, 3) m
    path_times: Floats  # (samples,) s
    lights: Floats  # (samples, n, 3) at `path_times`; NaN where a drone has no colour
    obstacles: Floats  # (samples, m, 3) m, likewise; NaN unless one of them moves
    obstacle_yaw: Floats  # (samples, m) rad, likewise
    story: Story
    figures: dict[str, Any]  # the summary, or what the ticks tell of it
    own: dict[str, OwnCurves]  # by title


def gather(log: LogReader, label: str, logs: int = 1) -> ReportData:
    """It shares the page with `logs` - 1 others."""
    mission = log.header.mission
    drones, story = len(mission.drones), Story()
    curves: dict[str, Envelope] = {}
    details: dict[str, Envelope] = {}
    samples: EvenSample[Floats] = EvenSample(max(PATH_POINTS // drones, 400))
    own: dict[str, OwnCurves] = {}
    shapes = SignalShapes()
    for ticks, columns in blocks(log):
        time, truth = columns["time"], columns["true_position"]
        position = np.where(np.isnan(truth), columns["position"], truth)
        for name, values in _series(columns, position, mission).items():
            pairs = SWARM_PAIRS if values.ndim == 1 else max(DRONE_PAIRS // drones, 30)
            _add(curves, name, time, values, min(pairs, SWARM_PAIRS))
        for name, values in _details(columns, position).items():
            _add(details, name, time, values, DETAIL_PAIRS // max(drones * logs, 10))
        _add_own(own, log, ticks, time, shapes)
        sampled = (
            time,
            position,
            columns["light"],
            columns["obstacle_position"],
            columns["obstacle_yaw"],
        )
        rows = np.hstack([array.reshape(len(time), -1) for array in sampled])
        for tick, row in zip(ticks, rows, strict=True):
            samples.add(row.copy())  # a view would keep its whole block alive
            story.add(tick.outputs)
    story.add_summary(log.summary)
    things = 2 * drones + len(mission.obstacles)
    kept = np.array(samples.items).reshape(-1, 1 + 3 * things + len(mission.obstacles))
    kept, yaw = np.split(kept, [1 + 3 * things], axis=1)
    paths, lights, obstacles = np.split(kept[:, 1:].reshape(-1, things, 3), [drones, 2 * drones], 1)
    figures = log.summary or _score(log)
    return ReportData(
        log, label, curves, details, paths, kept[:, 0], lights, obstacles, yaw, story, figures, own
    )


def _add(curves: dict[str, Envelope], name: str, time: Floats, values: Floats, pairs: int) -> None:
    if name not in curves:
        curves[name] = Envelope(values[0].size, pairs)
    curves[name].add(time, values.reshape(len(time), -1))


def _add_own(
    own: dict[str, OwnCurves], log: LogReader, ticks: list[Tick], time: Floats, shapes: SignalShapes
) -> None:
    drones, barriers = log.header.mission.names, log.header.code.barriers
    for name, values in zip(barriers, barriers_of(ticks, len(barriers)).T, strict=True):
        if (title := f"Barrier {name}") not in own:
            note = "The least of its values, at the estimated positions."
            own[title] = OwnCurves(note, [name], Envelope(1, SWARM_PAIRS), True)
        own[title].curve.add(time, values[:, None])
    for name, values in signals_of(ticks, shapes).items():
        if (title := f"Signal {name}") not in own:
            names = part_names(name, shapes[name], len(drones))
            if shapes[name][:1] == (len(drones),):
                names = [f"{drone} {part}" for drone in drones for part in names]
            shown, note = names[:OWN_CURVES], "As your controller gave it."
            note += f" These are {len(shown)} of its {len(names)} numbers." * (shown != names)
            pairs = min(DRONE_PAIRS // len(shown), SWARM_PAIRS)
            own[title] = OwnCurves(note, shown, Envelope(len(shown), pairs))
        own[title].curve.add(time, values.reshape(len(time), -1)[:, :OWN_CURVES])


def _details(columns: Columns, position: Floats) -> dict[str, Floats]:
    velocity, thrust = columns["velocity"], columns["thrust_setpoint"]
    goal = np.where(thrust[..., None] > 0, columns["goal"], position)  # none with the motors off
    angles = ("yaw", "roll_setpoint", "pitch_setpoint", "yaw_rate_setpoint")
    return {
        **{axis: position[..., k] for k, axis in enumerate("xyz")},
        **{f"goal_{axis}": goal[..., k] for k, axis in enumerate("xyz")},
        "miss": np.linalg.norm(position - goal, axis=2),
        "speed": np.linalg.norm(velocity, axis=2),
        "climb": velocity[..., 2],
        "thrust": thrust,
        "roll": np.degrees(columns["tilt"][..., 0]),
        "pitch": np.degrees(columns["tilt"][..., 1]),
        **{name: np.degrees(columns[name]) for name in angles},
    }


def _series(columns: Columns, position: Floats, mission: Mission) -> dict[str, Floats]:
    error, true_error = columns["learner_error"], columns["true_learner_error"]
    claimed, bound = columns["learner_error_bound"], columns["bound"]
    correction, implementation_error = columns["correction"], columns["implementation_error"]
    return {
        "height": position[:, :, 2],
        "distance": _closest(position),
        "separation": _closest(position / mission.safety.radii),
        "obstacle_distance": _obstacle_distance(columns, position, mission),
        "correction": _norms(correction, correction),
        "deficit": columns["deficit"],
        "infeasible": np.where(columns["feasible"], np.nan, columns["deficit"]),
        "gp_error": _worst(error),
        "gp_bound": _worst(np.where(np.isnan(error), np.nan, claimed)),
        "gp_beyond": _worst(np.where(error > claimed, error, np.nan)),
        "true_gp_error": _worst(true_error),
        "true_gp_bound": _worst(np.where(np.isnan(true_error), np.nan, bound)),
        "true_gp_beyond": _worst(np.where(true_error > bound, true_error, np.nan)),
        "implementation_error": _norms(implementation_error, implementation_error),
        "implementation_bound": _norms(columns["implementation_bound"], implementation_error),
        "battery": columns["battery"],
        "telemetry_age": _peaks(1e3 * columns["telemetry_age"]),
        "link_down": _worst(np.where(columns["link_up"], np.nan, 1e3 * columns["telemetry_age"])),
        "pose_age": _peaks(1e3 * _worst(columns["pose_age"])),
        "step": columns["step_ms"],
        "missed": np.where(columns["missed_ticks"] > 0, columns["step_ms"], np.nan),
    }


def _obstacle_distance(columns: Columns, position: Floats, mission: Mission) -> Floats:
    flying = np.where(columns["thrust_setpoint"][..., None] > 0, position, np.nan)
    gap = ObstacleGap(mission)
    least = gap.around(flying.reshape(-1, 3)).gap.reshape(len(flying), -1).min(axis=1)
    for k in range(len(flying)) if gap.carried.rows else ():
        moving = gap.carried.as_logged(columns["obstacle_position"][k], columns["obstacle_yaw"][k])
        least[k] = np.fmin.reduce(gaps(moving, flying[k]), axis=None, initial=least[k])
    return np.where(np.isinf(least), np.nan, least)


def _worst(values: Floats, worse: np.ufunc = np.fmax) -> Floats:
    return worse.reduce(values, axis=1)


def _peaks(ages: Floats) -> Floats:
    """An age is a sawtooth, of which only the tips tell anything. The rest becomes NaN."""
    tips = np.full_like(ages, np.nan)
    for start in range(0, len(ages), PEAK_TICKS):
        window = ages[start : start + PEAK_TICKS]
        highest = window == np.fmax.reduce(window)
        tips[start : start + PEAK_TICKS][highest] = window[highest]
    return tips


def _norms(values: Floats, counted: Floats) -> Floats:
    return np.array(list(map(swarm_norm, values, counted)))


def _closest(position: Floats) -> Floats:
    closest = np.full(len(position), np.nan)
    for drone in range(1, position.shape[1]):
        apart = np.linalg.norm(position[:, :drone] - position[:, drone, None], axis=2)
        closest = np.fmin(closest, np.fmin.reduce(apart, axis=1))
    return closest


def _score(log: LogReader) -> dict[str, Any]:
    """The summary's figures as far as the ticks give them, for a log that was cut before it."""
    scorer = Scorer(log.header.mission)
    for tick in log.ticks():
        position = tick.true_position
        scorer.add(tick, None if position is None else Truth(position, tick.outputs.velocity))
    return scorer.summary("aborted", None, []).as_dict() | {"touch_down_m_s": None}
