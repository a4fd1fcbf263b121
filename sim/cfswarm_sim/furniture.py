"""The true obstacles: where each is, and what a drone that is put down stands on."""

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record
from cfswarm.core.surfaces import surfaces_under
from cfswarm.mission.planning.carried import CarriedSolids
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solids_of
from cfswarm_sim.cameras import Cameras
from cfswarm_sim.plant.records import MOTION


class Furniture:
    def __init__(self, mission: Mission) -> None:
        self.solids, self._carried = solids_of(mission.obstacles), CarriedSolids(mission)
        self.motions = np.zeros(len(self.solids), MOTION)
        self.motions["moves"][self._carried.rows] = True
        self.fixed = self.solids[~self.motions["moves"]]

    def set_off(self, cameras: Cameras, start: float, end: float) -> None:
        """Puts those that move where they are at `start`, with their motion until `end`."""
        if rows := self._carried.rows:
            now, then = (self._carried.by_bodies(*cameras.true_bodies(t)) for t in (start, end))
            now["velocity"] = (then["center"] - now["center"]) / (end - start)
            self.motions["spin"][rows] = np.angle(then["heading"] / now["heading"]) / (end - start)
            self.solids[rows] = now

    def ground(self, d: Record, place: Floats) -> float:
        """The z of a drone that stands on whatever is under `place`, m."""
        return float(max(surfaces_under(self.fixed, -np.inf, place).z + d["legs"], d["floor"]))

    def lay_pad(self, d: Record, place: Floats) -> None:
        """A place within the markers' height was measured on the ground, not on a pedestal."""
        ground = self.ground(d, place)
        d["pad_x"], d["pad_y"], d["pad_z"] = place[0], place[1], max(place[2], ground)
        d["pedestal"] = place[2] > ground + 1e-12
