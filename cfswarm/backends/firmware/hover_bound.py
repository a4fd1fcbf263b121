"""A check on the hover thrust that a drone is to land with, when nobody can correct it any more."""

import math

from cfswarm.core.arrays import GRAVITY
from cfswarm.core.descent import LastKnown

_MARGIN = 1.02  # less than a descent stays under the hover thrust, so that it cannot climb
# s, near the floor and from 1 m up. A lift-off must be followed quickly, and a long descent needs
# a steady figure.
_SHORTEST_MEMORY, _LONGEST_MEMORY = 0.15, 1.0


class HoverBound:
    """The thrust that a drone has lately had, over the acceleration that this gave it.

    That needs no airframe file. While the floor helps to carry the drone, it is too low.
    """

    def __init__(self) -> None:
        self._impulse = self._speed = 0.0  # of the thrust; m/s that it gave
        self._climb_speed = 0.0

    def update(self, roll: float, pitch: float, thrust: float, known: LastKnown, dt: float) -> None:
        """`dt` is the time for which this setpoint counts, s."""
        kept = math.exp(-dt / min(_SHORTEST_MEMORY + max(known.height, 0.0), _LONGEST_MEMORY))
        gained, self._climb_speed = known.climb_speed - self._climb_speed, known.climb_speed
        if dt:
            self._impulse = kept * self._impulse + thrust * math.cos(roll) * math.cos(pitch) * dt
            self._speed = (
                kept * self._speed + gained + (GRAVITY + known.drag * known.climb_speed) * dt
            )

    def applied(self, known: LastKnown) -> LastKnown:
        most = _MARGIN * GRAVITY * self._impulse / self._speed if self._speed > 0 else math.inf
        return known._replace(hover_thrust=most) if known.hover_thrust > most else known
