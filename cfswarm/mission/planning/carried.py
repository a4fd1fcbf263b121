"""Where the obstacles are that move with a tracked body."""

import numpy as np

from cfswarm.core.airspace import Obstacles
from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solids_of


class CarriedSolids:
    """A box turns with its body. A sphere or cylinder keeps its offset along the world's axes."""

    def __init__(self, mission: Mission) -> None:
        moving = {row: o for row, o in enumerate(mission.obstacles) if o.body is not None}
        others = mission.bodies[len(mission.drones) :]
        self.rows = list(moving)  # among all obstacles
        self.names = [each.body or "" for each in moving.values()]
        self.bodies = [others.index(name) for name in self.names]  # among those that are no drones
        self.shapes = solids_of(moving.values())  # in their bodies' frames
        self.turns = self.shapes["half"][:, 0] > 0

    def by_bodies(self, position: Floats, yaw: Floats | None = None) -> Obstacles:
        """From the (b, 3) m and (b,) rad of the bodies that are no drones."""
        placed = self.shapes.copy()
        if yaw is not None:
            turn = np.exp(1j * np.where(self.turns, yaw[self.bodies], 0.0))
            placed["center"], placed["heading"] = self._offsets(turn), placed["heading"] * turn
        placed["center"] += position[self.bodies]
        return placed

    def as_logged(self, centers: Floats, yaw: Floats | None) -> Obstacles:
        """From the (m, 3) m and (m,) rad of all obstacles, as the step has estimated them."""
        placed = self.shapes.copy()
        placed["center"] = centers[self.rows]
        if yaw is not None:
            placed["heading"] = np.exp(1j * np.nan_to_num(yaw[self.rows]))  # an old log has none
        return placed

    def body_positions(self, placed: Obstacles) -> Floats:
        """(k, 3) m, of the body of each."""
        return placed["center"] - self._offsets(placed["heading"] / self.shapes["heading"])

    def _offsets(self, turn: np.ndarray) -> Floats:
        x, y, z = self.shapes["center"].T
        level = (x + 1j * y) * turn
        return np.column_stack((level.real, level.imag, z))
