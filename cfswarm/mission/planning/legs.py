"""What the autopilot flies. Each mission step becomes one or more legs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cfswarm.core.arrays import Bools
from cfswarm.core.reference import Bodies, Reference


@dataclass(frozen=True)
class Leg:
    """`takeoff`, `goto` and `land` end on arrival; `hold` and `track` also wait out `duration`.

    `reference(t, bodies)` takes the leg's own time in s, and holds its end past `duration`.
    A `land` leg's reference is the spot on the floor.
    """

    kind: Literal["takeoff", "goto", "hold", "track", "land"]
    label: str
    reference: Callable[[float, Bodies], Reference]
    duration: float
    time_limit: float  # s
    # (n,) drones whose reference is a path to keep to, rather than a goal to navigate to
    on_path: Bools
    follows_body: bool = False  # its reference moves with a tracked body
