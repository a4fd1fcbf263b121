"""A lab at rest whose stream has a cloud of markers."""

import numpy as np
from scipy.spatial.transform import Rotation
from support.markers import CROSS, tracked_by
from support.resting_lab import RING, RestingLab

from cfswarm.core.frames import points_to_world
from cfswarm.mission.files.load import apply_overrides


class MarkerLab(RestingLab):
    """A layout of `None` is a rigid body, whose markers are in the cloud too."""

    def __init__(self, *layouts, starts=RING, **keys):
        super().__init__(starts[: len(layouts)], **keys)
        self.mission = apply_overrides(self.mission, tracked_by(*layouts))
        self.carried = [np.array(layout or CROSS) for layout in layouts]
        self.rows = [i for i, layout in enumerate(layouts) if layout]
        self.strays = np.empty((0, 3))

    def _frame(self):
        frame = super()._frame()
        turns = Rotation.from_euler("xyz", self.angles, degrees=True).as_matrix()
        parts = zip(self.position, turns, self.carried, strict=True)
        cloud = np.vstack([self.strays, *(at + own @ turn.T for at, turn, own in parts)])
        cloud = (cloud + self.noise * self.random.standard_normal(cloud.shape)) * self.units
        cloud = cloud[:, [0, 2, 1]] * (1, 1, -1) if self.y_up else cloud
        frame.markers = points_to_world(cloud, self.mission.mocap)
        frame.position[self.rows] = frame.quaternion[self.rows] = np.nan
        return frame

    def warnings(self):
        findings = self.preflight().findings
        assert all(finding.warning for finding in findings)
        return "\n".join(f"{finding.drone}: {finding.cause}" for finding in findings)
