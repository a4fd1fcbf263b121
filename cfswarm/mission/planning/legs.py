"""What the autopilot flies. Each mission step becomes one or more legs."""

from dataclasses import dataclass
from typing import Literal

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.setpoints import ParamWrite
from cfswarm.mission.planning.colours import Colours
from cfswarm.mission.planning.floor import Course, Spans
from cfswarm.mission.planning.references import Carried, Circling, Drifting

Kind = Literal["takeoff", "goto", "hold", "track", "land"]
ReferenceFunction = Drifting | Circling | Carried | Course


@dataclass(frozen=True)
class Leg:
    """`takeoff`, `goto` and `land` end on arrival; `hold` and `track` also wait out `duration`.

    `reference(t, bodies)` and `aloft(t)` take the leg's own time in s, and hold their end past
    `duration`. Only the rows of `drones` are flown.

    A drone lifts off when `aloft` turns true for it, and lands under its reference when it turns
    false. So a path may start and end on the floor, for each drone at its own time.
    """

    kind: Kind
    label: str
    drones: Bools  # (n,)
    reference: ReferenceFunction
    grounded: Spans  # each drone's stays on the floor
    duration: float
    time_limit: float  # s
    # (n,) drones whose reference is a path to keep to, rather than a goal to navigate to
    on_path: Bools
    start: float = 0.0  # s; under 0 where drones must lift off before a path begins
    body: int | None = None  # the row of `Bodies` with which its reference moves
    # (n, 3) red, green and blue, 0 to 255, at the leg's time; NaN leaves a drone's light as it is
    colours: Colours | None = None
    limit_is_given: bool = False  # by the step itself
    placed: Bools | None = None  # (n,) drones that land on their very reference, as on a dock

    def aloft(self, time: float) -> Bools:
        """(n,) those that are to be in the air."""
        return self.grounded.outside(time)


@dataclass(frozen=True)
class Cue:
    colours: Floats | None = None  # as a leg gives them
    writes: tuple[ParamWrite, ...] = ()
    reads: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlanRequest:
    """A step, and where it finds the drones. The arrays are those of `plan_step`."""

    serial: int  # the step's number, from 1
    step: str  # as JSON; empty for the mission's step of that number
    goals: Floats
    yaws: Floats
    airborne: Bools
    powered: Bools  # (n,) a landing also waits for those that are on their way down
    absent: Bools | None = None  # (n,) they have dropped out, and the others close ranks


@dataclass(frozen=True)
class Plan:
    serial: int
    drones: Bools  # (n,) those that get a new order
    aloft: Bools  # (n,) once it is flown
    manoeuvres: list[list[Leg]]  # one for each part of the step that moves any
    cues: list[Cue]
