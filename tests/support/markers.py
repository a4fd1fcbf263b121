"""Clouds of markers that owe nothing to the simulator, and the tracker's matches of them."""

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.control.tracking.track import ExpectedMotion
from cfswarm.control.tracking.tracker import MarkerTracker
from cfswarm.core.observation import PoseFrame

# Crazyswarm2's three samples, of which both patterns are their own mirror images.
CROSS = [[0, 0, 0.022], [-0.042, 0.042, 0], [-0.042, -0.042, 0], [0.042, -0.042, 0]]
DECK = [[0.03, 0, -0.01], [0, -0.03, -0.01], [-0.015, 0, -0.01], [0, 0.03, -0.01]]
SINGLE = [[0.018, 0.004, 0.016]]
SQUARE = [[0.03, 0.03, 0], [-0.03, 0.03, 0], [-0.03, -0.03, 0], [0.03, -0.03, 0]]
TRIANGLE = [[0.04, 0, 0.01], [-0.03, 0.035, 0], [-0.02, -0.025, 0]]


def tracked_by(*layouts):
    """Overrides for cf1, cf2, ... `None` is a rigid body."""
    return [
        f"drones.cf{i + 1}.{key}"
        for i, layout in enumerate(layouts)
        if layout
        for key in ("tracking=markers", f"markers={layout}")
    ]


class Scene:
    """Tests move the drones. A layout of `None` is a rigid body, which carries `CROSS`."""

    def __init__(self, layouts, starts, seed=0, noise=0.0005, rate=100, **options):
        self.random, self.noise, self.period = np.random.default_rng(seed), noise, 1 / rate
        self.layouts = [np.array(layout or CROSS) for layout in layouts]
        self.bodies = [i for i, layout in enumerate(layouts) if layout is None]
        tracked = {i: self.layouts[i] for i in range(len(layouts)) if i not in self.bodies}
        self.position = np.array(starts, float)
        self.tracker = MarkerTracker(tracked, self.position.copy(), **options)
        self.velocity = np.zeros_like(self.position)
        self.angles = np.zeros_like(self.position)  # roll, pitch, yaw, rad
        self.angles[:, 2] = self.random.uniform(-np.pi, np.pi, len(layouts))
        self.error = np.zeros_like(self.position)  # of the estimate
        self.hidden = {}  # by drone, the numbers of its markers
        self.strays, self.flying, self.time = np.empty((0, 3)), False, 0.0

    @property
    def turns(self):
        return Rotation.from_euler("xyz", self.angles)

    def hide(self, *drones):
        self.hidden |= {drone: range(16) for drone in drones}

    def step(self):
        """The next frame's match. `self.truth` is whose each marker really is."""
        self.time += self.period
        self.position += self.period * self.velocity
        points, truth = [self.strays], [-1] * len(self.strays)
        for i, (layout, turn) in enumerate(zip(self.layouts, self.turns.as_matrix(), strict=True)):
            seen = [k for k in range(len(layout)) if k not in self.hidden.get(i, ())]
            points.append(self.position[i] + layout[seen] @ turn.T)
            truth += [-1 if i in self.bodies else i] * len(seen)
        order = self.random.permutation(len(truth))
        cloud = np.concatenate(points)[order] + self.random.normal(0, self.noise, (len(truth), 3))
        self.truth = np.array(truth, int)[order]
        rows = np.full((len(self.layouts), 7), np.nan)
        for i in set(self.bodies) - set(self.hidden):
            rows[i] = (*self.position[i], 0, 0, 0, 1)
        frame = PoseFrame(self.time, rows[:, :3], rows[:, 3:], self.time, cloud)
        moving = np.full(len(rows), self.flying)
        expected = ExpectedMotion(self.position + self.error, self.velocity.copy(), moving)
        return self.tracker.match(frame, expected)

    def run(self, seconds):
        """The last match. No marker may go to a drone that it is not on."""
        for _ in range(round(seconds / self.period)):
            match = self.step()
            assert ((match.owners == self.truth) | (match.owners == -1)).all()
        return match

    def attitude_errors(self, match):
        agreement = np.abs((match.frame.quaternion * self.turns.as_quat()).sum(axis=1))
        return np.degrees(2 * np.arccos(agreement.clip(max=1)))


def seen(match):
    return np.isfinite(match.frame.position[:, 0]).tolist()
