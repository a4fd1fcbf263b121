"""The failsafe state machine. Pure, and it counts time in ticks.

A cause that has lasted its delay asks for one action from its drone and one from the swarm.
The gravest action asked for wins. Only a cause with a `clears_after` ever lets go of its drone,
and a swarm that was told to land or stop is never told otherwise.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Ints


class Action(IntEnum):
    """From the mildest to the gravest."""

    NONE = 0
    HOLD = 1
    LAND = 2  # under the filter
    DRIFT = 3  # it does not obey: the others work around it
    DESCEND_BLIND = 4
    CUT = 5  # motors off
    STOP = 6  # the firmware's emergency stop, which latches until a restart


class Rule(NamedTuple):
    delay: float  # s for which the cause must last
    drone: Action
    swarm: Action
    clears_after: float | None = None  # s without the cause; None: never


RULES = {
    "operator_hold": Rule(0, Action.NONE, Action.HOLD, 0),
    "operator_land": Rule(0, Action.NONE, Action.LAND),
    "operator_stop": Rule(0, Action.STOP, Action.STOP),
    "not_ready": Rule(0, Action.NONE, Action.LAND),
    "step_timeout": Rule(0, Action.NONE, Action.LAND),
    "controller_failed": Rule(0, Action.NONE, Action.LAND),
    "target_lost": Rule(0, Action.NONE, Action.LAND),
    "wrong_heading": Rule(0, Action.NONE, Action.LAND),
    "slow_loop": Rule(0, Action.NONE, Action.LAND),
    "infeasible": Rule(1.0, Action.NONE, Action.LAND),
    "battery_low": Rule(2.0, Action.NONE, Action.LAND),
    "battery_critical": Rule(0.3, Action.NONE, Action.LAND),
    "weak_thrust": Rule(1.5, Action.NONE, Action.LAND),
    "left_arena": Rule(0.1, Action.NONE, Action.LAND),
    "link_flapping": Rule(0, Action.NONE, Action.LAND),
    "link_quiet": Rule(0, Action.DRIFT, Action.NONE, 0.1),
    "link_lost": Rule(0, Action.DRIFT, Action.LAND, 0.3),
    "disobeys": Rule(0.25, Action.DRIFT, Action.LAND, 0.5),
    "pose_lost": Rule(0, Action.DESCEND_BLIND, Action.LAND, 0.2),
    "landing_stuck": Rule(0, Action.DESCEND_BLIND, Action.LAND),
    "taken_over": Rule(0, Action.DESCEND_BLIND, Action.LAND),
    "crossed": Rule(0.04, Action.CUT, Action.LAND),
    "tumbled": Rule(0.03, Action.CUT, Action.LAND),
    "motors_off": Rule(0.15, Action.CUT, Action.LAND),
    "runaway": Rule(0.5, Action.CUT, Action.LAND),
}
CAUSES = tuple(RULES)
ROW = {cause: row for row, cause in enumerate(CAUSES)}

_NEVER = np.iinfo(np.int64).max
_DRONE_ACTIONS = np.array([[rule.drone] for rule in RULES.values()], dtype=np.int64)
_SWARM_ACTIONS = np.array([[rule.swarm] for rule in RULES.values()], dtype=np.int64)


class Failsafe:
    def __init__(self, count: int, rate: float) -> None:
        def ticks(seconds: float | None) -> list[int]:
            return [_NEVER if seconds is None else max(round(seconds * rate), 1)]

        self._to_trigger = np.array([ticks(rule.delay) for rule in RULES.values()])
        self._to_clear = np.array([ticks(rule.clears_after) for rule in RULES.values()])
        self._contrary = np.zeros((len(RULES), count), dtype=np.int64)  # ticks against `active`
        self._calm = True
        self.active: Bools = np.zeros((len(RULES), count), dtype=bool)
        self.drones: Ints = np.zeros(count, dtype=np.int64)  # `Action`s
        self.swarm = Action.NONE
        self.all_well = True  # no action is in force

    def update(self, present: Bools) -> list[tuple[str, int, bool]]:
        """Take this tick's causes, (causes, drones). A cause of the whole swarm fills its row.

        Returns what changed: cause, drone, and whether it is now active.
        """
        contrary = present != self.active
        was_calm, self._calm = self._calm, not np.count_nonzero(contrary)
        if was_calm and self._calm:
            return []
        self._contrary = (self._contrary + 1) * contrary
        flipped = self._contrary >= np.where(self.active, self._to_clear, self._to_trigger)
        if not flipped.any():
            return []
        self.active = self.active ^ flipped
        self._contrary[flipped] = 0

        self.drones = (self.active * _DRONE_ACTIONS).max(axis=0)
        asked = Action((self.active * _SWARM_ACTIONS).max())
        self.swarm = max(asked, self.swarm) if self.swarm >= Action.LAND else asked
        self.all_well = self.swarm == Action.NONE and not self.drones.any()
        return [(CAUSES[c], int(i), bool(self.active[c, i])) for c, i in np.argwhere(flipped)]
