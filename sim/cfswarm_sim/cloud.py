"""The markers that the cameras see: the drones', the rigid bodies', and stray reflections."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.sparse.csgraph import connected_components

from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.sim_faults import Fault

# Of a rigid body whose layout the mission does not give, m.
_BODY_MARKERS = ((0.03, 0, 0), (0, -0.03, 0), (-0.015, 0, 0), (0, 0.04, 0.01))
_NEAR = 0.3  # m along each axis, for the reflections around one drone
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)  # v to [v]x
_FLICKER = 0.1  # chance in each frame that a flickering reflection comes or goes


@dataclass(slots=True)
class Cloud:
    points: Floats  # (m, 3), in no order
    labelled: Bools  # (m,) those that the mocap software counts to a rigid body


@dataclass(slots=True)
class _Reflections:
    points: Floats
    lit: Bools


class MarkerCloud:
    def __init__(self, mission: Mission, rng: Generator) -> None:
        self._mission, self._rng = mission, rng
        layouts = [
            {"markers": drone.markers, "body": drone.markers or _BODY_MARKERS}.get(
                drone.tracking, ()
            )
            for drone in mission.drones.values()
        ]
        layouts += [_BODY_MARKERS] * (len(mission.bodies) - len(layouts))
        self._offsets = np.array([point for layout in layouts for point in layout], dtype=float)
        self._row = np.repeat(np.arange(len(layouts)), [len(layout) for layout in layouts])
        self._ordinal = np.concatenate([np.arange(1, len(layout) + 1) for layout in layouts])
        self._labelled = np.array([body is not None for body in mission.streamed_bodies])[self._row]
        self._reflections: dict[int, _Reflections] = {}  # by the id of their fault

    def see(self, poses: Floats, in_view: Bools | None, faults: list[Fault]) -> Cloud:
        """`poses` (bodies, 7) and the result are in world axes. `in_view` is None for all."""
        carriers = poses[self._row]
        points = carriers[:, :3] + _rotated(self._offsets, carriers[:, 3:])
        seen = np.isfinite(points).all(axis=1)
        if in_view is not None:
            seen &= in_view[self._row]
        strays = []
        for fault in faults:
            if fault.kind == "marker_missing":
                struck = self._ordinal == fault.marker
                if fault.drone is not None:
                    struck &= self._row == self._mission.names.index(fault.drone)
                seen &= ~struck
            elif fault.kind in ("stray_markers", "flickering_markers"):
                strays.append(self._reflect(fault, poses))
        points = np.concatenate([points[seen], *strays])
        labelled = np.zeros(len(points), dtype=bool)
        labelled[: seen.sum()] = self._labelled[seen]
        for fault in faults:
            if fault.kind == "merged_markers" and fault.distance and len(points):
                points, labelled = _merged(points, labelled, fault.distance)
        points += self._mission.sim.mocap_noise * self._rng.standard_normal(points.shape)
        order = self._rng.permutation(len(points))
        return Cloud(points[order], labelled[order])

    def _reflect(self, fault: Fault, poses: Floats) -> Floats:
        """They stay where they first appear: anywhere in the arena, or around the fault's drone."""
        count, arena = fault.count or 0, self._mission.arena
        if id(fault) not in self._reflections:
            low, high = np.array(arena.min), np.array(arena.max)
            if fault.drone is not None:
                middle = np.nan_to_num(poses[self._mission.names.index(fault.drone), :3])
                low, high = middle - _NEAR, middle + _NEAR
            points = self._rng.uniform(low, high, (count, 3))
            points[:, 2] = np.maximum(points[:, 2], arena.min[2])
            self._reflections[id(fault)] = _Reflections(points, np.ones(count, dtype=bool))
        reflections = self._reflections[id(fault)]
        if fault.kind == "flickering_markers":
            reflections.lit ^= self._rng.random(count) < _FLICKER
        return reflections.points[reflections.lit]


def _rotated(points: Floats, quaternions: Floats) -> Floats:
    """Unlike SciPy's rotations, this takes the NaN and zero quaternions of faulty bodies."""
    cross = (quaternions[:, :3] @ _CROSS).reshape(-1, 3, 3)  # `np.cross` is several times slower
    twice = 2 * cross @ points[..., None]
    return points + quaternions[:, 3:] * twice[..., 0] + (cross @ twice)[..., 0]


def _merged(points: Floats, labelled: Bools, distance: float) -> tuple[Floats, Bools]:
    """Each cluster of close markers as one, at its middle."""
    close = np.linalg.norm(points[:, None] - points, axis=2) < distance
    count, cluster = connected_components(close, directed=False)
    members = cluster == np.arange(count)[:, None]
    return members @ points / members.sum(axis=1, keepdims=True), members @ labelled
