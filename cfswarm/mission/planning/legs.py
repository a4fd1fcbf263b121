"""What the autopilot flies. Each mission step becomes one or more legs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.reference import Bodies, Reference

Kind = Literal["takeoff", "goto", "hold", "track", "land"]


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
    reference: Callable[[float, Bodies], Reference]
    aloft: Callable[[float], Bools]  # (n,) those that are to be in the air
    duration: float
    time_limit: float  # s
    # (n,) drones whose reference is a path to keep to, rather than a goal to navigate to
    on_path: Bools
    start: float = 0.0  # s; under 0 where drones must lift off before a path begins
    body: int | None = None  # the row of `Bodies` with which its reference moves
    # (n, 3) red, green and blue, 0 to 255, at the leg's time; NaN leaves a drone's light as it is
    colours: Callable[[float], Floats] | None = None
