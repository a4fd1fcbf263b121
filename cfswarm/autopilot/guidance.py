"""What each drone is told to do on one tick."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.reference import Reference, Roles


@dataclass(slots=True)
class Guidance:
    """The timelines fill it in, and later stages only read it."""

    label: str  # for people; empty while no drone has anything to do
    mode: Ints  # (n,) `Mode`
    task: Ints  # (n,) `Task`
    goal: Floats  # (n, 3) m, now
    reference: Reference  # when the next setpoint will be felt
    roles: Roles
    arming: Bools  # (n,) to be armed, though its motors are off
    touched_down: Bools  # (n,) on this tick
    clock: float = 0.0  # s on the newest leg
    goal_error: float | None = None  # m, on the tick that ends a step in the air
    arrived: Bools | None = None  # (n,) the drones that it is about
    colours: list[Floats] = field(default_factory=list)  # `Leg.colours` of each move, now
    events: list[Event] = field(default_factory=list)
    faults: list[FaultReport] = field(default_factory=list)

    def assign(self, drones: Bools, task: Ints, goal: Floats, reference: Reference) -> None:
        """Take the rows of `drones` from these. No array is changed, since a leg may own it."""
        if np.count_nonzero(drones) == len(drones):
            self.task, self.goal, self.reference = task, goal, reference
        elif np.count_nonzero(drones):
            self.task = _merged(drones, task, self.task)
            self.goal = _merged(drones, goal, self.goal)
            self.reference = merged_reference(drones, reference, self.reference)


def merged_reference(drones: Bools, new: Reference, old: Reference) -> Reference:
    return Reference(*(_merged(drones, *pair) for pair in zip(new, old, strict=True)))


def _merged(drones: Bools, new: NDArray[Any], old: NDArray[Any]) -> NDArray[Any]:
    merged = old.copy()
    merged[drones] = new[drones]
    return merged
