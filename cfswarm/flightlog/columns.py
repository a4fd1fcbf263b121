"""Ticks turned into arrays with a time axis, a block at a time so that memory stays flat."""

from collections.abc import Callable, Iterator
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.observation import PoseFrame
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.schema.mission import Mission

BLOCK_TICKS = 250
Columns = dict[str, np.ndarray]


class LogColumn(NamedTuple):
    get: Callable[[Tick], Any]  # None where the tick has no such value
    axes: tuple[str | int, ...]  # after the time axis; a letter is one of `stack`'s sizes
    dtype: type = np.float64
    absent: float = np.nan


def _at(path: str, *axes: str | int, dtype: type = np.float64) -> LogColumn:
    return LogColumn(attrgetter(path), axes, dtype)


def _reported(name: str, dtype: type = np.float64, absent: float = np.nan) -> LogColumn:
    return LogColumn(
        lambda tick: getattr(tick.inputs.observation.telemetry, name, None), ("n",), dtype, absent
    )


def newest_poses(frames: list[PoseFrame]) -> PoseFrame:
    """The last frames of all sources, as one."""
    newest, *others = {frame.reporter: frame for frame in frames}.values()
    for frame in others:
        lacking = np.isnan(newest.position[:, :1])
        position = np.where(lacking, frame.position, newest.position)
        quaternion = np.where(lacking, frame.quaternion, newest.quaternion)
        newest = PoseFrame(newest.time, position, quaternion)
    return newest


def _measured(name: str, width: int) -> LogColumn:
    """Each drone's newest pose of this tick."""

    def get(tick: Tick) -> Any:
        frames = tick.frames
        return getattr(newest_poses(frames), name)[: len(tick.outputs.position)] if frames else None

    return LogColumn(get, ("n", width))


def measured_tilt(tick: Tick) -> Floats | None:
    """(n, 2) roll and pitch, rad: by motion capture, or else as the drone reports them.

    None on a tick with no frame, so that a curve does not hop between the two.
    """
    if not (frames := tick.frames):
        return None
    x, y, z, w = newest_poses(frames).quaternion[: len(tick.outputs.position)].T
    forward, left, up = 2 * (x * z - w * y), 2 * (y * z + w * x), w * w + z * z - x * x - y * y
    tilt = np.column_stack([np.arctan2(left, up), np.arctan2(-forward, np.hypot(left, up))])
    telemetry = tick.inputs.observation.telemetry
    return tilt if telemetry is None else np.where(np.isnan(tilt), telemetry.tilt, tilt)


def _telemetry_age(tick: Tick) -> Any:
    observation = tick.inputs.observation
    return None if observation.telemetry is None else observation.time - observation.telemetry.time


def _light(tick: Tick) -> Any:
    light = tick.outputs.setpoints.light
    return None if light is None else np.where(light < 0, np.nan, light)


_VECTORS = ("position", "velocity", "goal", "nominal", "disturbance")
_SCALARS = (
    *("yaw", "pose_age", "separation", "distance", "correction", "bound", "learner_error"),
    *("learner_error_bound", "implementation_error", "implementation_bound"),
)
_SETPOINTS = ("roll", "pitch", "yaw_rate", "thrust")
COLUMNS: dict[str, LogColumn] = {
    "index": _at("index", dtype=np.int64),
    "time": _at("outputs.time"),
    "step_ms": _at("step_ms"),
    "missed_ticks": _at("inputs.observation.missed_ticks", dtype=np.int64),
    "feasible": _at("outputs.feasible", dtype=np.bool_),
    "deficit": _at("outputs.deficit"),
    "goal_error": _at("outputs.goal_error"),
    "mode": _at("outputs.mode", "n", dtype=np.int64),
    "nearest": _at("outputs.nearest", "n", dtype=np.int64),
    **{name: _at(f"outputs.{name}", "n", 3) for name in _VECTORS},
    **{name: _at(f"outputs.{name}", "n") for name in _SCALARS},
    **{f"{name}_setpoint": _at(f"outputs.setpoints.{name}", "n") for name in _SETPOINTS},
    "obstacle_position": _at("outputs.obstacles", "m", 3),
    "light": LogColumn(_light, ("n", 3)),
    "tilt": LogColumn(measured_tilt, ("n", 2)),
    "mocap_position": _measured("position", 3),
    "mocap_quaternion": _measured("quaternion", 4),
    "battery": _reported("battery"),
    "supervisor": _reported("supervisor", np.int64, -1),
    "link_up": _reported("link_up", np.bool_, True),
    "firmware_log": _reported("variables")._replace(axes=("n", "k")),
    "telemetry_age": LogColumn(_telemetry_age, ("n",)),
    "true_position": _at("true_position", "n", 3),
    "true_learner_error": _at("true_learner_error", "n"),
}


def stack(ticks: list[Tick], mission: Mission) -> Columns:
    sizes = {"n": len(mission.drones), "k": len(mission.firmware_log.variables)}
    sizes["m"] = len(mission.obstacles)
    columns: Columns = {}
    for name, column in COLUMNS.items():
        shape = tuple(sizes[axis] if isinstance(axis, str) else axis for axis in column.axes)
        absent: np.ndarray | None = None
        rows = [column.get(tick) for tick in ticks]
        if any(row is None for row in rows):
            absent = np.full(shape, column.absent, column.dtype)
        rows = [absent if row is None else row for row in rows]
        columns[name] = np.array(rows, column.dtype).reshape(len(ticks), *shape)
    return columns


def blocks(log: LogReader) -> Iterator[tuple[list[Tick], Columns]]:
    """Consecutive ticks, and the same as columns."""
    ticks = log.ticks()
    while block := list(islice(ticks, BLOCK_TICKS)):
        try:
            columns = stack(block, log.header.mission)
        except (ValueError, OverflowError):
            raise InputError(
                f"{log.path}: after tick {block[0].index}: its arrays do not fit the mission"
            ) from None
        yield block, columns
