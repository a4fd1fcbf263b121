"""What the station flies. Each mission step becomes one or more legs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from cfswarm.arrays import Bools, Floats


class Reference(NamedTuple):
    """Where each drone should be now, in the world frame."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    acceleration: Floats  # (n, 3) m/s^2
    yaw: Floats  # (n,) rad; NaN keeps the heading
    yaw_rate: Floats  # (n,) rad/s


class Bodies(NamedTuple):
    """The tracked bodies that are not drones, in the order of `Mission.bodies`."""

    position: Floats  # (b, 3) m
    velocity: Floats  # (b, 3) m/s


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
