"""What a report shows of one log, gathered in one pass and bounded whatever the log's length."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.events import Event
from cfswarm.core.observation import Truth
from cfswarm.flight.scorer import Scorer, swarm_norm
from cfswarm.flightlog.columns import Columns, blocks
from cfswarm.flightlog.jsonform import MALFORMED, build
from cfswarm.flightlog.stream import LogReader
from cfswarm.flightlog.thinning import Envelope, EvenSample

SWARM_PAIRS = 500  # of stretches, each of which gives two points
DRONE_PAIRS = 2400  # shared among the drones
PATH_POINTS = 12_000  # shared among the drones
PEAK_TICKS = 25
MAX_EVENTS = 200  # of each level, so that chatter cannot crowd out a fault


@dataclass
class ReportData:
    log: LogReader
    label: str
    curves: dict[str, Envelope]  # one series for the swarm, or one for each drone
    paths: Floats  # (samples, n, 3) m
    events: list[Event]
    events_left_out: int
    end: float  # s, the last tick
    figures: dict[str, Any]  # the summary, or what the ticks tell of it


def gather(log: LogReader, label: str) -> ReportData:
    mission = log.header.mission
    drones = len(mission.drones)
    curves: dict[str, Envelope] = {}
    paths: EvenSample[Floats] = EvenSample(max(PATH_POINTS // drones, 200))
    events, end = _Events(), 0.0
    for ticks, columns in blocks(log):
        truth = columns["true_position"]
        position = np.where(np.isnan(truth), columns["position"], truth)
        series = _series(columns, position, np.array(mission.safety.radii))
        for name, values in series.items():
            if name not in curves:
                pairs = SWARM_PAIRS if values.ndim == 1 else max(DRONE_PAIRS // drones, 30)
                curves[name] = Envelope(values[0].size, min(pairs, SWARM_PAIRS))
            curves[name].add(columns["time"], values.reshape(len(ticks), -1))
        for tick, sample in zip(ticks, position, strict=True):
            paths.add(sample.copy())  # a view would keep its whole block alive
            events.add(tick.outputs.events)
        end = ticks[-1].outputs.time
    events.add_unseen((log.summary or {}).get("events"))
    figures = log.summary or _score(log)
    path_array = np.array(paths.items).reshape(-1, drones, 3)
    return ReportData(log, label, curves, path_array, events.kept, events.left_out, end, figures)


def _series(columns: Columns, position: Floats, radii: Floats) -> dict[str, Floats]:
    error, true_error = columns["learner_error"], columns["true_learner_error"]
    claimed, bound = columns["learner_error_bound"], columns["bound"]
    correction, implementation_error = columns["correction"], columns["implementation_error"]
    return {
        "height": position[:, :, 2],
        "distance": _closest(position),
        "separation": _closest(position / radii),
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


def _worst(values: Floats) -> Floats:
    return np.fmax.reduce(values, axis=1)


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
        gaps = np.linalg.norm(position[:, :drone] - position[:, drone, None], axis=2)
        closest = np.fmin(closest, np.fmin.reduce(gaps, axis=1))
    return closest


class _Events:
    def __init__(self) -> None:
        self._by_level: dict[str, list[Event]] = {}
        self.left_out = 0

    def add(self, events: tuple[Event, ...]) -> None:
        for event in events:
            kept = self._by_level.setdefault(event.level, [])
            if len(kept) < MAX_EVENTS:
                kept.append(event)
            else:
                self.left_out += 1

    def add_unseen(self, stored: Any) -> None:
        """The summary also has the events of the loop around the step."""
        seen = set(self.kept)
        for item in stored if isinstance(stored, list) else ():
            try:
                event = build(Event, item)
            except MALFORMED:
                continue
            if event not in seen and len(self._by_level.get(event.level, ())) < MAX_EVENTS:
                self.add((event,))

    @property
    def kept(self) -> list[Event]:
        events = (event for level in self._by_level.values() for event in level)
        return sorted(events, key=lambda event: event.time)


def _score(log: LogReader) -> dict[str, Any]:
    """The summary's figures as far as the ticks give them, for a log that was cut before it."""
    scorer = Scorer(log.header.mission)
    for tick in log.ticks():
        position = tick.true_position
        scorer.add(tick, None if position is None else Truth(position, tick.outputs.velocity))
    return scorer.summary("aborted", None, []).as_dict() | {"touch_down_m_s": None}
