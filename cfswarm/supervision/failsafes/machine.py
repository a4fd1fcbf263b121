"""The failsafe state machine. Pure, and it counts time in ticks.

A cause that has lasted its delay asks for one action from its drone and one from the swarm.
The gravest action asked for wins. Only a cause with a `clears_after` ever lets go of its drone,
and a swarm that was told to land or stop is never told otherwise.

In the scope of a drone, a cause of one drone lands only that drone. It is then out until it is
reset, unless it had only lost its pose.
"""

from collections.abc import Sequence

import numpy as np

from cfswarm.core.arrays import Bools, Ints, some
from cfswarm.supervision.failsafes.rules import CAUSES, OF_ONE_DRONE, ROW, RULES, Action
from cfswarm.supervision.failsafes.tuning import Timing

_NEVER = np.iinfo(np.int64).max
_DRONE_ACTIONS = np.array([[rule.drone] for rule in RULES.values()], dtype=np.int64)
_SWARM_ACTIONS = np.array([[rule.swarm] for rule in RULES.values()], dtype=np.int64)


class StateMachine:
    def __init__(
        self, count: int, rate: float, timings: Sequence[Timing] = (), by_drone: bool = False
    ) -> None:
        """`timings` replace those of the rules."""

        def ticks(seconds: float | None) -> list[int]:
            return [_NEVER if seconds is None else max(round(seconds * rate), 1)]

        given = {timing.cause: timing for timing in timings}
        rules = [given.get(cause) or rule for cause, rule in RULES.items()]
        self._to_trigger = np.array([ticks(rule.delay) for rule in rules])
        self._to_clear = np.array([ticks(rule.clears_after) for rule in rules])
        self._contrary = np.zeros((len(RULES), count), dtype=np.int64)  # ticks against `active`
        self._calm = True
        self.local: Bools = np.isin(CAUSES, OF_ONE_DRONE) & by_drone  # (causes,)
        self._final = self.local | (_DRONE_ACTIONS[:, 0] == Action.LAND)
        self._final[ROW["pose_lost"]] = False
        self.out: Bools = np.zeros(count, dtype=bool)
        self.active: Bools = np.zeros((len(RULES), count), dtype=bool)
        self.drones: Ints = np.zeros(count, dtype=np.int64)  # `Action`s
        self.swarm = Action.NONE

    def update(self, present: Bools) -> list[tuple[str, int, bool]]:
        """Take this tick's causes, (causes, drones). A cause of the whole swarm fills its row.

        Returns what changed: cause, drone, and whether it is now active.
        """
        contrary = present != self.active
        was_calm, self._calm = self._calm, not some(contrary)
        if was_calm and self._calm:
            return []
        self._contrary = (self._contrary + 1) * contrary
        flipped = self._contrary >= np.where(self.active, self._to_clear, self._to_trigger)
        if not some(flipped):
            return []
        self.flip(flipped)
        return [(CAUSES[c], int(i), bool(self.active[c, i])) for c, i in np.argwhere(flipped)]

    def flip(self, causes: Bools) -> None:
        """Make these (causes, drones) active if they are not, and clear them if they are."""
        self.active = self.active ^ causes
        self._contrary[causes] = 0
        self.set_out(self.out | self.active[self._final].any(axis=0))
        asked = Action((self.active * _SWARM_ACTIONS)[~self.local].max())
        self.swarm = max(asked, self.swarm) if self.swarm >= Action.LAND else asked

    def set_out(self, out: Bools) -> None:
        self.out = out
        self.drones = np.maximum((self.active * _DRONE_ACTIONS).max(axis=0), Action.LAND * out)
