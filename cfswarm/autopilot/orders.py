"""What the steps and a script's orders want of each drone on one tick, whatever its phase."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfswarm.core.arrays import Bools, Floats, Ints, every, some
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.reference import Reference, Task
from cfswarm.mission.planning.legs import Cue
from cfswarm.mission.planning.references import at_rest


class Aim(NamedTuple):
    """Where each drone is to be, and how it gets there. A leg may own the arrays."""

    task: Ints  # (n,) `Task`
    goal: Floats  # (n, 3) m, now
    reference: Reference  # when the next setpoint will be felt

    @classmethod
    def staying(cls, task: Task, places: Floats) -> Self:
        count = len(places)
        return cls(np.full(count, task.value), places, at_rest(places, np.full(count, np.nan)))

    def taking(self, drones: Bools, other: "Aim") -> "Aim":
        """This aim, with the rows of `drones` from the other."""
        if every(drones) or not some(drones):
            return other if some(drones) else self
        task, goal = _merged(drones, other.task, self.task), _merged(drones, other.goal, self.goal)
        return Aim(task, goal, merged_reference(drones, other.reference, self.reference))


@dataclass(slots=True)
class Orders:
    """The sequencer fills it in by post, and the crew hands it on by drone. Masks are (n,)."""

    aim: Aim
    aloft: Bools  # wanted in the air now
    taking_off: Bools  # it is flying a `takeoff` step
    busy: Bools  # it has an order
    due: Bools  # wanted in the air shortly, so it is to be armed
    held: Bools  # it must not start before the others of its step are ready
    ended: Bools  # its leg has ended on this tick
    dismissed: Bools  # it has no post, so it lands whatever the others do
    planned: Bools  # of a post: it is wanted in the air, or will be once its order is flown
    closing: bool = False  # no order will follow the present ones
    label: str = ""  # for people
    clock: float = 0.0  # s on the newest leg
    goal_error: float | None = None  # m, on the tick that ends a step in the air
    arrived: Bools | None = None  # the drones that it is about
    cues: list[Cue] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    faults: list[FaultReport] = field(default_factory=list)


def merged_reference(drones: Bools, new: Reference, old: Reference) -> Reference:
    if every(drones):
        return new
    return Reference(*(_merged(drones, *pair) for pair in zip(new, old, strict=True)))


def _merged(drones: Bools, new: NDArray[Any], old: NDArray[Any]) -> NDArray[Any]:
    merged = old.copy()
    merged[drones] = new[drones]
    return merged
