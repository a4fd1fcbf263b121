"""When each unproved drone starts its motors, and which drones wait for each other."""

import math

import numpy as np

from cfswarm.core.arrays import Bools, some
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation
from cfswarm.core.state import State
from cfswarm.supervision.identity.tuning import TurnTuning


class Turns:
    def __init__(self, count: int, tuning: TurnTuning) -> None:
        self._tuning = tuning
        self._queued_at = np.full(count, np.nan)  # s, for the lift-off that it is making
        self._offer: tuple[int, float] | None = None  # the last tick's turn, and when it was due
        self._started_at, self._starts = -math.inf, 0
        self._frame_at, self._gap_at = math.inf, -math.inf  # s

    def rest(self) -> None:
        """No unproved drone is lifting, or waiting to."""
        self._queued_at[:], self._offer, self._starts = np.nan, None, 0

    def listen(self, state: State, observation: Observation) -> None:
        """Note when motion capture last held its frames back."""
        if state.time - self._frame_at > self._tuning.gap:
            self._gap_at = state.time
        if any(frame.reporter is None for frame in observation.frames):
            self._frame_at = state.time

    def update(
        self, state: State, life: Life, pending: Bools, idle: Bools, doubt: bool
    ) -> tuple[Bools, Bools]:
        """The one of the `pending` that may start now, and the drones that are in their groups.

        Those that `idle` wait for a turn again. While there is `doubt`, drones lift alone.
        """
        tuning, queued = self._tuning, life.within(Phase.QUEUED)
        self._queued_at[queued & np.isnan(self._queued_at)] = state.time
        self._queued_at[~(queued | life.powered)] = np.nan
        groups = np.abs(self._queued_at[:, None] - self._queued_at) < tuning.together
        if self._offer and life.powered[self._offer[0]]:  # a hold makes it pass up its turn
            self._started_at, self._starts = self._offer[1], self._starts + 1
        turn, self._offer = np.zeros_like(pending), None
        if some(queued := (queued | idle) & pending):
            first = int(np.where(queued, self._queued_at, np.inf).argmin())
            due = self._started_at + self._gap(int(groups[first].sum()))
            steady = state.time - self._gap_at > tuning.gap_memory
            most = tuning.most_unproved if steady and not doubt else 1
            lifting = np.count_nonzero(pending & life.powered & ~idle)
            if not lifting or (lifting < most and state.time > due - 1e-6):
                # Slow ticks must not stretch every gap.
                self._offer = first, due if 0 <= state.time - due < state.dt else state.time
                turn[first] = True
        return turn, groups[pending].any(axis=0)

    def _gap(self, group: int) -> float:
        """s after the last start. A small group has the time to make its proofs easy."""
        tuning = self._tuning
        spread = tuning.spread / (group - 1) if group > 1 else 0.0
        return max(spread, tuning.first_gap if self._starts == 1 else tuning.closest)
