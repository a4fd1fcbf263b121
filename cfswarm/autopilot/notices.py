"""Events that need no action. Each is told when it begins."""

from collections.abc import Iterator, Sequence

from cfswarm.control.geometry import Neighbours
from cfswarm.core.arrays import Bools, which
from cfswarm.core.events import Event
from cfswarm.core.life import Life
from cfswarm.core.observation import Observation
from cfswarm.core.state import LONGEST_HOLD, STALE_AGE, State


class Notices:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._dropped_out: list[int] = []
        self._too_close = False

    def update(
        self,
        state: State,
        observation: Observation,
        life: Life,
        detours: Bools,
        shut_out: Sequence[int],
        neighbours: Neighbours,
    ) -> Iterator[Event]:
        now, names = state.time, self._names
        for notice in observation.notices:
            yield Event(now, notice.kind, notice.message, None, "warning")
        dropped_out = [
            i for i in which(state.unseen) if state.pose_age[i] > LONGEST_HOLD and life.steered[i]
        ]
        for i in dropped_out:
            if i not in self._dropped_out:
                yield Event(now, "dropout", "no pose: coasting on the model", names[i], "warning")
        self._dropped_out = dropped_out
        for i in which(detours):
            yield Event(now, "deadlock", "it is making no progress: taking a detour", names[i])
        for i in shut_out:
            yield Event(
                now, "no_route", "obstacles shut every way to its goal", names[i], "warning"
            )
        closest = int(neighbours.separation.argmin())
        too_close = bool(neighbours.separation[closest] < 1 and life.powered.any())
        if too_close:
            too_close = state.pose_age[[closest, neighbours.nearest[closest]]].max() <= STALE_AGE
        if too_close and not self._too_close:
            message = f"inside the separation from {names[neighbours.nearest[closest]]}"
            yield Event(now, "too_close", message, names[closest], "warning")
        self._too_close = too_close
