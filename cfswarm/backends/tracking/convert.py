"""From a source's frames to the station's: rows in the mission's order, world axes, our clock."""

import math

import numpy as np

from cfswarm.backends.tracking.sources.records import SourceFrame
from cfswarm.core.arrays import Floats
from cfswarm.core.clock import FrameClock
from cfswarm.core.frames import POSE_DECIMALS, Conventions, points_to_world, to_world
from cfswarm.core.observation import PoseFrame

_MOST_NAMES = 1000
_MOST_MARKERS = 4096
_ABSURD = 1e30  # much more could not be rounded
_UNSEEN = (math.nan,) * 7
_NO_MARKERS = np.empty((0, 3))


class Converter:
    """`bodies` names each row, or has None for a row that stays NaN. With no list at all, the
    rows are the names seen so far. With `cloud`, every frame has markers, if only none.
    """

    def __init__(self, conventions: Conventions, bodies: list[str | None] | None, cloud: bool):
        self.names: dict[str, None] = {}  # in the order in which they were first seen
        self._conventions, self._bodies, self._cloud = conventions, bodies, cloud
        self.decimals = POSE_DECIMALS  # to which poses are rounded
        self._clock = FrameClock()

    def convert(self, frame: SourceFrame, arrival: float) -> PoseFrame:
        if not frame.bodies.keys() <= self.names.keys():
            fresh = [name for name in frame.bodies if name not in self.names]
            self.names.update(dict.fromkeys(fresh[: _MOST_NAMES - len(self.names)]))
        rows = self.names if self._bodies is None else self._bodies
        poses = [_UNSEEN if name is None else frame.bodies.get(name, _UNSEEN) for name in rows]
        return self.convert_rows(np.array(poses, dtype=np.float64).reshape(-1, 7), frame, arrival)

    def convert_rows(self, numbers: Floats, frame: SourceFrame, arrival: float) -> PoseFrame:
        """The same, with the frame's bodies given as `numbers` (rows, 7), which it may alter."""
        numbers[np.abs(numbers) > _ABSURD] = np.nan
        position, quaternion = to_world(numbers[:, :3], numbers[:, 3:], self._conventions)
        if not quaternion.all():
            quaternion[~quaternion.any(axis=1)] = np.nan  # zeros are sent for no orientation
        markers = None
        if self._cloud:
            cloud = _NO_MARKERS if frame.markers is None else _each_once(frame.markers)
            markers = points_to_world(cloud, self._conventions).round(self.decimals)
        captured = self._clock.date(frame.stamp, frame.number, arrival)
        position, quaternion = position.round(self.decimals), quaternion.round(self.decimals)
        return PoseFrame(arrival, position, quaternion, captured, markers)


def _each_once(markers: Floats) -> Floats:
    """Vendors list a marker both as labelled and as unlabelled, and an occluded one as NaN."""
    seen = markers[(np.abs(markers) <= _ABSURD).all(axis=1)]
    distinct = list(dict.fromkeys(map(tuple, seen.tolist())))
    return np.array(distinct[:_MOST_MARKERS]).reshape(-1, 3)
