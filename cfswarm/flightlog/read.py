"""A whole log as NumPy arrays."""

import warnings
from collections import deque
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.events import Event
from cfswarm.core.observation import PoseFrame
from cfswarm.flightlog.columns import COLUMNS, Columns, blocks, stack
from cfswarm.flightlog.signals import SignalShapes, barriers_of, signals_of
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.schema.mission import Mission


@dataclass(frozen=True, eq=False, repr=False)
class FlightLog:
    """One flight: T ticks, n drones, F motion-capture frames of b bodies (the drones first).

    SI units, world frame, times in s since the first tick. A value that was not known is NaN.
    """

    mission: Mission
    names: tuple[str, ...]  # the drone axis
    firmware: tuple[str, ...]  # each drone's release; empty if unknown
    simulated: bool
    cut: bool  # the file ends early, and these arrays with it
    summary: dict[str, Any] | None  # as `fly --json` printed it; None if that was cut off
    events: tuple[Event, ...]

    time: Floats  # (T,)
    mode: Ints  # (T, n) `Mode`; 0 is on the floor
    position: Floats  # (T, n, 3) m, estimated
    velocity: Floats  # (T, n, 3) m/s, estimated
    yaw: Floats  # (T, n) rad
    goal: Floats  # (T, n, 3) m
    true_position: Floats  # (T, n, 3) m, in simulation
    roll_setpoint: Floats  # (T, n) rad, relative to the heading
    pitch_setpoint: Floats  # (T, n) rad, relative to the heading
    yaw_rate_setpoint: Floats  # (T, n) rad/s
    thrust_setpoint: Floats  # (T, n) N
    obstacle_position: Floats  # (T, m, 3) m, of each obstacle's `center`, if any of them moves
    light: Floats  # (T, n, 3) red, green and blue, 0 to 255, as commanded
    distance: Floats  # (T, n) m to the closest other drone, estimated
    separation: Floats  # (T, n) the least, in units of `safety.separation`, estimated
    nominal: Floats  # (T, n, 3) m/s^2 that the nominal controller asked for
    correction: Floats  # (T, n) N by which the filter changed the nominal input
    feasible: Bools  # (T,)
    deficit: Floats  # (T,) the largest shortfall from the GP-tightened condition
    disturbance: Floats  # (T, n, 3) m/s^2, the learner's mean
    bound: Floats  # (T, n) m/s^2, the learner's bound on its own error
    battery: Floats  # (T, n) V
    firmware_log: dict[str, Floats]  # (T, n) the newest report of each of its variables
    step_ms: Floats  # (T,) wall time of the step

    pose_time: Floats  # (F,) arrival
    pose_position: Floats  # (F, b, 3) m, as measured
    pose_quaternion: Floats  # (F, b, 4) x, y, z, w; body to world

    # The M markers of all frames, if any drone was tracked by them.
    marker_time: Floats  # (M,) arrival, as in `pose_time`
    marker_position: Floats  # (M, 3) m
    marker_drone: Ints  # (M,) that it was matched to; -1 for none

    duty: Ints  # (T, n) `Duty`; 0 is on duty
    post: Ints  # (T, n) the drone whose orders it flies; -1 for none
    obstacle_yaw: Floats  # (T, m) rad, of each obstacle's own x axis, if any of them moves

    # The names of the user's own `controller`, `barriers` and `learner`, as far as it had them.
    code: dict[str, Any] = field(default_factory=dict)
    signals: dict[str, Floats] = field(default_factory=dict)  # (T, ...) of that controller
    barriers: dict[str, Floats] = field(default_factory=dict)  # (T,) the least value, estimated

    def __repr__(self) -> str:
        size = f"{len(self.names)} drones, {len(self.time)} ticks"
        return f"<FlightLog {self.mission.name!r}: {size}{', cut' if self.cut else ''}>"


def read_log(path: Path | str) -> FlightLog:
    """Load a log into memory. One that is cut off or has gaps is read with a warning.

    Raises `InputError` if the file is no flight log, or is from a newer format.
    """
    log = LogReader(path)
    mission = log.header.mission
    bodies = len(mission.bodies)
    empty = stack([], mission)
    wanted = [each.name for each in fields(FlightLog) if each.name in COLUMNS]
    parts = {name: [empty[name]] for name in wanted}
    unmatched: deque[PoseFrame] = deque()
    nothing = _poses([], bodies) | _markers([], unmatched)
    parts |= {name: [array] for name, array in nothing.items()}
    events: list[Event] = []
    code, shapes, signals = log.header.code, SignalShapes(), []
    least = [barriers_of([], len(code.barriers))]
    for ticks, columns in blocks(log):
        columns |= _poses(ticks, bodies) | _markers(ticks, unmatched)
        for name, arrays in parts.items():
            arrays.append(columns[name])
        signals.append((len(ticks), signals_of(ticks, shapes)))
        least.append(barriers_of(ticks, len(code.barriers)))
        events += (event for tick in ticks for event in tick.outputs.events)
    for notice in log.notices:
        warnings.warn(notice, stacklevel=2)
    whole: dict[str, Any] = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    reported = np.moveaxis(whole["firmware_log"], 2, 0)
    whole["firmware_log"] = dict(zip(mission.firmware_log.variables, reported, strict=True))
    return FlightLog(
        mission=mission,
        names=tuple(mission.names),
        firmware=tuple(drone.firmware for drone in log.header.connection.drones),
        simulated=log.header.simulated,
        cut=log.cut,
        summary=log.summary,
        events=tuple(events),
        code={part: name for part, name in code._asdict().items() if name},
        signals={
            name: np.concatenate(
                [own.get(name, np.full((k, *shape), np.nan)) for k, own in signals]
            )
            for name, shape in shapes.items()
        },
        barriers=dict(zip(code.barriers, np.concatenate(least).T, strict=True)),
        **whole,
    )


def _poses(ticks: list[Tick], bodies: int) -> Columns:
    frames = [(tick, frame) for tick in ticks for frame in tick.frames]
    times = [_arrival(tick, frame) for tick, frame in frames]
    return {
        "pose_time": np.array(times, dtype=float),
        "pose_position": np.array([f.position for _, f in frames]).reshape(-1, bodies, 3),
        "pose_quaternion": np.array([f.quaternion for _, f in frames]).reshape(-1, bodies, 4),
    }


def _arrival(tick: Tick, frame: PoseFrame) -> float:
    return tick.outputs.time + (frame.time - tick.inputs.observation.time)


def _markers(ticks: list[Tick], unmatched: deque[PoseFrame]) -> Columns:
    """A frame may wait some ticks to be dated, and so to be matched. `unmatched` holds those."""
    times, clouds, owners = [np.empty(0)], [np.empty((0, 3))], [np.empty(0, np.int64)]
    for tick in ticks:
        unmatched += (f for f in tick.inputs.observation.frames if f.markers is not None)
        for match in tick.outputs.matches or ():
            while unmatched and unmatched[0].time <= match.frame.time:
                frame = unmatched.popleft()
                cloud = np.asarray(frame.markers)
                if frame.time == match.frame.time and len(cloud) == len(match.owners):
                    times.append(np.full(len(cloud), _arrival(tick, frame)))
                    clouds.append(cloud)
                    owners.append(match.owners)
                    break
    return {
        "marker_time": np.concatenate(times),
        "marker_position": np.concatenate(clouds),
        "marker_drone": np.concatenate(owners),
    }
