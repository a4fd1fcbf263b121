"""What passes between the step and a user's barriers."""

from dataclasses import dataclass, field

import numpy as np

from cfswarm.core.arrays import Floats, Ints


@dataclass(frozen=True)
class TangentRequest:
    """All are positions of the swarm, (n, 3) m."""

    now: Floats  # at which the barriers' values are wanted
    soon: Floats | None = None  # at which their planes are; None if they are not
    ahead: Floats | None = None  # where its speed would carry it, before it could stop
    check: bool = False  # whether the barriers keep to their contract, which takes longer


@dataclass(frozen=True)
class Tangents:
    """Plane k is `offset + normals[0] . p[drones[0]] + normals[1] . p[drones[1]] >= 0`.

    The first normal is a unit vector and the second is no longer, so the left side is in metres.
    """

    least: Floats = field(default_factory=lambda: np.empty(0))  # (barriers,) of each one's values
    barrier: Ints = field(default_factory=lambda: np.empty(0, int))  # (k,) whose plane it is
    drones: Ints = field(default_factory=lambda: np.empty(0, int))  # (k, 2), or `NOBODY` second
    normals: Floats = field(default_factory=lambda: np.empty(0))  # (k, 2, 3)
    offset: Floats = field(default_factory=lambda: np.empty(0))  # (k,) m
    failure: str = ""

    def __post_init__(self) -> None:
        """JSON's [] has lost its other axes."""
        object.__setattr__(self, "drones", self.drones.reshape(-1, 2))
        object.__setattr__(self, "normals", self.normals.reshape(-1, 2, 3))

    def gaps(self, position: Floats) -> Floats:
        """(k,) m: the left sides for a swarm at `position`."""
        return self.offset + np.einsum("ked,ked->k", self.normals, position[self.drones])
