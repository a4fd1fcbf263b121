"""One drone's recorded flight, whatever file it came from, and the part of it in the air."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.errors import InputError
from cfswarm.mission.schema.airframe import Airframe

CLEARANCE = 0.15  # m above the floor, from which a drone counts as airborne
RESTING_HEIGHT = 0.05  # m, taken for the floor where a recording starts in the air
MAX_DURATION = 7200.0  # s
IDLE = 0.05  # of full scale; with less the motors are off
MAX_SPEED = 10.0  # m/s; a faster step between poses is a tracking fault
MAX_TURN = np.radians(30)  # likewise, for the thrust axis
UPRIGHT = 0.5  # cosine of the tilt past which the drone has tumbled
COMMAND_STEP = 0.001  # s, on which lags are simulated


@dataclass(frozen=True, eq=False)
class Recording:
    """Times are in s from the first pose, and rise. All numbers are finite."""

    source: str  # for messages
    time: Floats  # (m,) capture of each pose
    position: Floats  # (m, 3) m
    quaternion: Floats  # (m, 4) x, y, z, w
    command_time: Floats  # (k,) each command holds until the next
    thrust: Floats  # (k,) share of full scale
    tilt: Floats | None  # (k, 2) commanded roll and pitch, rad, right-handed
    expected_delay: float = 0.0  # s from a command to the drone acting on it
    drone: str | None = None
    airframe: Airframe | None = None  # the one that was flown
    firmware: str = ""
    cut: bool = False
    notes: tuple[str, ...] = ()
    # For a CSV's angles, by name: the `--column` that would read it with the other sign.
    negations: dict[str, str] = field(default_factory=dict)

    @cached_property
    def rotation(self) -> Rotation:
        return Rotation.from_quat(self.quaternion)

    @cached_property
    def angles(self) -> Floats:
        """(m, 3) roll, pitch and yaw, rad."""
        matrix = self.rotation.as_matrix()
        roll = np.arctan2(matrix[:, 2, 1], matrix[:, 2, 2])
        pitch = -np.arcsin(np.clip(matrix[:, 2, 0], -1, 1))
        return np.column_stack([roll, pitch, np.arctan2(matrix[:, 1, 0], matrix[:, 0, 0])])

    @cached_property
    def thrust_axis(self) -> Floats:
        return self.rotation.apply([0.0, 0.0, 1.0])

    @cached_property
    def height(self) -> Floats:
        """Above where the drone rested before its motors started."""
        z, running = self.position[:, 2], self.thrust > IDLE
        if not running.any():
            return z - z.min()
        resting = z[self.time < self.command_time[running.argmax()]]
        return z - (np.median(resting) if len(resting) else min(z.min(), RESTING_HEIGHT))

    @cached_property
    def airborne(self) -> Bools:
        powered = np.interp(self.time, self.command_time, self.thrust) > IDLE
        return powered & (self.height > CLEARANCE)

    @cached_property
    def usable(self) -> Bools:
        """Airborne poses, less those that a flight would not learn from either."""
        step = np.linalg.norm(np.diff(self.position, axis=0, prepend=self.position[:1]), axis=1)
        jumped = step > 0.05 + MAX_SPEED * np.diff(self.time, prepend=0.0)
        axis = self.thrust_axis
        flipped = np.sum(axis * np.vstack([axis[:1], axis[:-1]]), axis=1) < np.cos(MAX_TURN)
        return self.airborne & ~jumped & ~flipped & (axis[:, 2] > UPRIGHT)

    def response(self, command: Floats, delay: float, lag: float, at: Floats) -> Floats:
        """A command through a delay and a first-order lag, at the times `at`."""
        grid, held = self._hold
        if lag <= 0:
            return np.interp(at - delay, grid + COMMAND_STEP / 2, command[held])
        keep = np.exp(-COMMAND_STEP / lag)
        lagged = lfilter([1 - keep], [1, -keep], command[held] - command[0]) + command[0]
        return np.interp(at - delay, grid + COMMAND_STEP, lagged)

    @cached_property
    def _hold(self) -> tuple[Floats, Ints]:
        grid = np.arange(self.command_time[0], self.command_time[-1] + COMMAND_STEP, COMMAND_STEP)
        return grid, np.searchsorted(self.command_time, grid + COMMAND_STEP / 2) - 1


def clean_recording(
    source: str,
    poses: tuple[Floats, Floats, Floats],
    commands: tuple[Floats, Floats, Floats | None],
    **known: Any,
) -> Recording:
    """A `Recording` from raw rows: (time, position, quaternion) and (time, thrust, tilt)."""
    fresh = _fresh_poses(*poses)
    time, position, quaternion = (values[fresh] for values in poses)
    command_time, thrust, tilt = commands
    whole = np.isfinite(command_time + thrust + (0 if tilt is None else tilt.sum(axis=1)))
    if len(time) < 2 or not whole.any():
        raise InputError(
            f"{source}: the drone never lifts off, or was never seen: it needs rows with a time, "
            "a position, a unit quaternion and a thrust"
        )
    rows = np.flatnonzero(whole)
    rows = rows[np.argsort(command_time[rows], kind="stable")]
    span = max(time[-1], command_time[rows[-1]]) - min(time[0], command_time[rows[0]])
    if span > MAX_DURATION:
        raise InputError(f"{source}: it spans {span:.6g} s; the limit is {MAX_DURATION:.0f} s")
    return Recording(
        source,
        time - time[0],
        position,
        quaternion,
        command_time[rows] - time[0],
        thrust[rows],
        tilt[rows] if tilt is not None and tilt[rows].any() else None,
        **known,
    )


def _fresh_poses(time: Floats, position: Floats, quaternion: Floats) -> Bools:
    """False for poses that are missing, out of order, or the last one repeated while moving."""
    fresh = np.isfinite(time + position.sum(axis=1) + quaternion.sum(axis=1))
    fresh &= np.abs(np.linalg.norm(quaternion, axis=1) - 1) < 0.1
    rows = np.flatnonzero(fresh)
    if len(rows) > 1:
        step = np.linalg.norm(np.diff(position[rows], axis=0), axis=1)
        last_move = np.maximum.accumulate(np.where(step > 0, np.arange(len(step)), 0))
        frozen = (step == 0) & (step[last_move] > 1e-3)
        late = time[rows[1:]] <= np.maximum.accumulate(time[rows[:-1]])
        fresh[rows[1:][frozen | late]] = False
    return fresh
