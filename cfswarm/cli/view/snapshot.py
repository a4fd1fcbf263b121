"""What the 3D view keeps of one tick."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.autopilot.records import Tick
from cfswarm.core.arrays import Floats, Ints
from cfswarm.flightlog.columns import measured_tilt
from cfswarm.flightlog.duties import duty_of, post_of, role


class Snapshot(NamedTuple):
    time: float
    phase: str
    mode: Ints
    position: Floats
    yaw: Floats
    goal: Floats
    separation: Floats
    active_pairs: Ints
    disturbance: Floats
    obstacles: Floats | None
    obstacle_yaw: Floats | None
    tilt: Floats  # (n, 2) roll and pitch, rad
    light: Ints | None
    duty: Ints
    post: Ints

    @classmethod
    def of(cls, tick: Tick, before: "Snapshot | None") -> "Snapshot":
        """A drone whose tilt was not measured on this tick keeps the one from `before`."""
        outputs, measured = tick.outputs, measured_tilt(tick)
        tilt = np.zeros((len(outputs.position), 2)) if before is None else before.tilt
        if measured is not None:
            tilt = np.where(np.isfinite(measured), measured, tilt)
        shared = {name: getattr(outputs, name) for name in cls._fields if hasattr(outputs, name)}
        shared |= {"duty": duty_of(outputs), "post": post_of(outputs)}
        return cls(**shared, tilt=tilt, light=outputs.setpoints.light)

    def roles(self, names: list[str]) -> list[str]:
        both = zip(self.duty.tolist(), self.post.tolist(), strict=False)
        return [role(drone, duty, post, names) for drone, (duty, post) in enumerate(both)]

    @property
    def wxyz(self) -> Floats:
        """(n, 4) from body to world."""
        angles = np.column_stack([self.tilt, np.nan_to_num(self.yaw)])
        return Rotation.from_euler("xyz", angles).as_quat(scalar_first=True)
