"""Ticks turned into arrays with a time axis, a block at a time so that memory stays flat."""

from collections.abc import Callable, Iterator
from itertools import islice
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.observation import PoseFrame
from cfswarm.flightlog.duties import post_of
from cfswarm.mission.schema.mission import Mission

if TYPE_CHECKING:
    from cfswarm.flightlog.stream import LogReader

BLOCK_TICKS = 250
Columns = dict[str, np.ndarray]
Shapes = list[tuple[Callable[[Tick], Any], tuple[int, ...]]]


class LogColumn(NamedTuple):
    get: Callable[[Tick], Any]  # None where the tick has no such value
    axes: str  # after time: n drones, m obstacles, k firmware variables, or a digit for a length
    headings: str = ""  # in a CSV export, if it is in that
    dtype: type = np.float64
    absent: float = np.nan

    def shape(self, mission: Mission) -> tuple[int, ...]:
        """Of one tick's value."""
        sets = {"n": mission.drones, "m": mission.obstacles, "k": mission.firmware_log.variables}
        return tuple(len(sets[axis]) if axis in sets else int(axis) for axis in self.axes)


def _output(name: str) -> Callable[[Tick], Any]:
    return attrgetter(f"outputs.{name}")


def _xyz(pattern: str) -> str:
    return " ".join(map(pattern.format, "xyz"))


def _reported(name: str) -> Callable[[Tick], Any]:
    return lambda tick: getattr(tick.inputs.observation.telemetry, name, None)


def newest_poses(frames: list[PoseFrame]) -> PoseFrame:
    """The last frames of all sources, as one."""
    newest, *others = {frame.reporter: frame for frame in frames}.values()
    for frame in others:
        lacking = np.isnan(newest.position[:, :1])
        position = np.where(lacking, frame.position, newest.position)
        quaternion = np.where(lacking, frame.quaternion, newest.quaternion)
        newest = PoseFrame(newest.time, position, quaternion)
    return newest


def _measured(name: str) -> Callable[[Tick], Any]:
    """Each drone's newest pose of this tick."""

    def get(tick: Tick) -> Any:
        frames = tick.frames
        return getattr(newest_poses(frames), name)[: len(tick.outputs.position)] if frames else None

    return get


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


# In the order of a CSV export. Scripts depend on its headings: add at the end, and never rename.
COLUMNS = {
    "time": LogColumn(_output("time"), ""),
    "mode": LogColumn(_output("mode"), "n", dtype=np.int64),
    "position": LogColumn(_output("position"), "n3", "x_m y_m z_m"),
    "velocity": LogColumn(_output("velocity"), "n3", "vx_m_s vy_m_s vz_m_s"),
    "yaw": LogColumn(_output("yaw"), "n", "yaw_rad"),
    "goal": LogColumn(_output("goal"), "n3", "goal_x_m goal_y_m goal_z_m"),
    "roll_setpoint": LogColumn(_output("setpoints.roll"), "n", "roll_setpoint_rad"),
    "pitch_setpoint": LogColumn(_output("setpoints.pitch"), "n", "pitch_setpoint_rad"),
    "yaw_rate_setpoint": LogColumn(_output("setpoints.yaw_rate"), "n", "yaw_rate_setpoint_rad_s"),
    "thrust_setpoint": LogColumn(_output("setpoints.thrust"), "n", "thrust_setpoint_N"),
    "nominal": LogColumn(_output("nominal"), "n3", _xyz("nominal_a{}_m_s2")),
    "correction": LogColumn(_output("correction"), "n", "correction_N"),
    "feasible": LogColumn(_output("feasible"), "", "qp_feasible", np.bool_),
    "deficit": LogColumn(_output("deficit"), "", "certificate_deficit"),
    "distance": LogColumn(_output("distance"), "n", "distance_m"),
    "separation": LogColumn(_output("separation"), "n", "separation"),
    "disturbance": LogColumn(_output("disturbance"), "n3", _xyz("disturbance_{}_m_s2")),
    "bound": LogColumn(_output("bound"), "n", "gp_bound_m_s2"),
    "learner_error": LogColumn(_output("learner_error"), "n", "gp_error_m_s2"),
    "learner_error_bound": LogColumn(_output("learner_error_bound"), "n", "gp_error_bound_m_s2"),
    "implementation_error": LogColumn(
        _output("implementation_error"), "n", "implementation_error_N"
    ),
    "implementation_bound": LogColumn(
        _output("implementation_bound"), "n", "implementation_bound_N"
    ),
    "mocap_position": LogColumn(_measured("position"), "n3", "mocap_x_m mocap_y_m mocap_z_m"),
    "mocap_quaternion": LogColumn(_measured("quaternion"), "n4", _xyz("mocap_q{}") + " mocap_qw"),
    "pose_age": LogColumn(_output("pose_age"), "n", "pose_age_s"),
    "battery": LogColumn(_reported("battery"), "n", "battery_V"),
    "link_up": LogColumn(_reported("link_up"), "n", "link_up", np.bool_, True),
    "telemetry_age": LogColumn(_telemetry_age, "n", "telemetry_age_s"),
    "supervisor": LogColumn(_reported("supervisor"), "n", "supervisor_bits", np.int64, -1),
    "step_ms": LogColumn(attrgetter("step_ms"), "", "step_ms"),
    "missed_ticks": LogColumn(attrgetter("inputs.observation.missed_ticks"), "", "missed_ticks"),
    "true_position": LogColumn(attrgetter("true_position"), "n3", "true_x_m true_y_m true_z_m"),
    "true_learner_error": LogColumn(attrgetter("true_learner_error"), "n", "true_gp_error_m_s2"),
    "light": LogColumn(_light, "n3", "light_red light_green light_blue"),
    "firmware_log": LogColumn(_reported("variables"), "nk"),
    "obstacle_position": LogColumn(_output("obstacles"), "m3"),
    "tilt": LogColumn(measured_tilt, "n2"),
    "duty": LogColumn(_output("duty"), "n", dtype=np.int64, absent=0),
    "post": LogColumn(lambda tick: post_of(tick.outputs), "n", dtype=np.int64),
    "obstacle_yaw": LogColumn(_output("obstacle_yaw"), "m"),
}


def stored_shapes(mission: Mission) -> Shapes:
    """The arrays that a tick holds as they are, each with the shape that it must have."""
    stored = (each for each in COLUMNS.values() if each.axes and isinstance(each.get, attrgetter))
    return [(column.get, column.shape(mission)) for column in stored]


def stack(ticks: list[Tick], mission: Mission) -> Columns:
    columns: Columns = {}
    for name, column in COLUMNS.items():
        absent = np.full(shape := column.shape(mission), column.absent)
        rows = [absent if row is None else row for row in map(column.get, ticks)]
        columns[name] = np.array(rows, column.dtype).reshape(len(ticks), *shape)
    return columns


def blocks(log: "LogReader") -> Iterator[tuple[list[Tick], Columns]]:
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
