"""What preflight saw while the drones stood on the floor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.frames import to_stream, to_world
from cfswarm.core.observation import Match, Observation, PoseFrame, Supervisor, Telemetry


@dataclass(frozen=True)
class Resting:
    """About a second of frames. The body axis follows `Expected.bodies`; unseen rows are NaN."""

    start: float  # s
    end: float
    times: Floats  # (frames,) arrival
    position: Floats  # (frames, bodies, 3) m
    quaternion: Floats  # (frames, bodies, 4) x, y, z, w
    stream_names: tuple[str, ...]
    telemetry: Telemetry | None
    simulated: bool
    reporters: Ints  # (frames,) the drone whose own report each is; -1 for motion capture
    ages: Floats  # (frames,) s that each had waited when it arrived
    clouds: Sequence[Floats | None] = ()  # each frame's markers
    matches: Sequence[Match] = ()  # one for each cloud
    read_as: "Stream | None" = None  # the axes and units in which those were found

    @classmethod
    def gather(cls, observations: Sequence[Observation], bodies: int, simulated: bool) -> "Resting":
        """The first observation only marks the start: its frames may be a backlog."""
        frames = [frame for observation in observations[1:] for frame in observation.frames]
        last = observations[-1]
        return cls(
            observations[0].time,
            last.time,
            np.array([frame.time for frame in frames]),
            np.array([frame.position for frame in frames], float).reshape(-1, bodies, 3),
            np.array([frame.quaternion for frame in frames], float).reshape(-1, bodies, 4),
            last.stream_names,
            last.telemetry,
            simulated,
            np.array([-1 if frame.reporter is None else frame.reporter for frame in frames], int),
            np.array([frame.time - frame.dated for frame in frames]),
            [frame.markers for frame in frames],
        )

    @property
    def from_mocap(self) -> Bools:
        return self.reporters < 0

    def seen(self, body: int) -> Bools:
        """(frames,) those that hold the body's position."""
        return np.asarray(np.isfinite(self.position[:, body]).all(axis=1))

    def positions(self, body: int) -> Floats:
        return self.position[self.seen(body), body]

    def noise(self, body: int) -> float:
        """The standard deviation of its position along each axis, m, but for stray frames."""
        jumps = (np.diff(self.positions(body), axis=0) ** 2).sum(axis=1)
        # Each jump holds two frames' noise, and 2.366 is the median of chi-squared for three axes.
        return float(np.sqrt(np.median(jumps) / (2 * 2.366))) if len(jumps) else 0.0

    def orientations(self, body: int) -> Floats:
        """The body's usable quaternions, at unit length."""
        quaternions = self.quaternion[self.seen(body), body]
        lengths = np.linalg.norm(quaternions, axis=1)
        usable = np.abs(lengths - 1) < 0.2
        return quaternions[usable] / lengths[usable, None]

    def own_tilt(self, drones: int) -> Floats:
        """(drones, 2) roll and pitch as each drone reports them, rad; NaN if it does not."""
        return np.full((drones, 2), np.nan) if self.telemetry is None else self.telemetry.tilt

    def tumbled(self, drones: int) -> Bools:
        if self.telemetry is None:
            return np.zeros(drones, dtype=bool)
        return np.asarray(self.telemetry.supervisor.clip(min=0) & Supervisor.TUMBLED != 0)

    def poses(self, drones: int) -> "Poses":
        """Each drone's typical pose, which a stray frame does not move."""
        position, quaternion = np.full((drones, 3), np.nan), np.full((drones, 4), np.nan)
        for drone in range(drones):
            if len(positions := self.positions(drone)):
                position[drone] = np.median(positions, axis=0)
            if len(turns := self.orientations(drone)):
                # The sample closest to all the others; q and -q are one attitude.
                quaternion[drone] = turns[np.abs(turns @ turns.T).sum(axis=1).argmax()]
        return Poses(position, quaternion)


def typical_positions(frames: Sequence[PoseFrame], drones: int) -> Floats:
    """(drones, 3) the median of each; NaN for one that no frame holds."""
    samples = np.array([frame.position[:drones] for frame in frames]).reshape(-1, drones, 3)
    typical = np.full((drones, 3), np.nan)
    seen = np.isfinite(samples).all(axis=2).any(axis=0)
    if seen.any():
        typical[seen] = np.nanmedian(samples[:, seen], axis=0)
    return typical


@dataclass(frozen=True)
class Stream:
    """A motion-capture stream's conventions, as in a lab file's `mocap`."""

    up: str = "z"
    scale: float = 1.0  # m per unit
    quaternion_order: str = "xyzw"
    source: str = ""  # such as "vicon at 10.0.0.2"

    @property
    def other_up(self) -> str:
        return "z" if self.up == "y" else "y"


@dataclass(frozen=True)
class Poses:
    position: Floats  # (n, 3) m; NaN for a drone that was never seen
    quaternion: Floats  # (n, 4) x, y, z, w; NaN for a body without orientation

    @property
    def seen(self) -> Bools:
        return np.asarray(np.isfinite(self.position).all(axis=1))

    def replaced(self, drones: list[int], other: "Poses | None" = None) -> "Poses":
        """With these drones' rows taken from `other`, or else unseen."""
        position, quaternion = self.position.copy(), self.quaternion.copy()
        position[drones] = other.position[drones] if other else np.nan
        quaternion[drones] = other.quaternion[drones] if other else np.nan
        return Poses(position, quaternion)

    def reread(self, declared: Stream, other: Stream) -> "Poses":
        """These poses, had the stream been read with `other` conventions."""
        return Poses(*to_world(*to_stream(self.position, self.quaternion, declared), other))


def listed(names: Sequence[str], most: int = 12) -> str:
    """`a`, `a and b`, `a, b and c`, or the first few and a count."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def point(position: Floats) -> str:
    return "[" + ", ".join(f"{value:z.2f}" for value in position) + "]"
