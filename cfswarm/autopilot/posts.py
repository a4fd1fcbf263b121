"""The swarm as the orders see it: a row for each post, whichever drone flies it.

A post is a drone's part in the mission, and bears that drone's name.
"""

from typing import NamedTuple, Self

import numpy as np

from cfswarm.core.airspace import Obstacles
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.life import Life, Phase
from cfswarm.core.state import Motion, State

_NOWHERE = np.empty((0, 4))


class Posts(NamedTuple):
    """The first fields are those of `State`."""

    time: float
    dt: float
    look_ahead: float
    at_now: Motion
    after_tilt_lag: Motion
    yaw: Floats
    surface: Floats
    ground: Floats
    airborne: Bools
    measured_yaw: Floats
    powered: Bools
    queued: Bools
    unready: Bools  # its drone is unseen, unfit or not yet armed
    vacant: Bools  # nothing waits for it
    joining: Bools  # its drone is on its way there
    parked: Floats = _NOWHERE  # (k, 4) m: each drone that stands with no post, and its error
    advancing: bool = False  # as in `Feedback`
    obstacles: Obstacles | None = None  # as they are now, if any of them can move

    @classmethod
    def of(cls, state: State, life: Life, unready: Bools, advancing: bool) -> Self:
        """With every drone at its own."""
        nobody = np.zeros(len(unready), bool)
        return cls(
            time=state.time,
            dt=state.dt,
            look_ahead=state.look_ahead,
            at_now=state.at_now,
            after_tilt_lag=state.after_tilt_lag,
            yaw=state.yaw,
            surface=state.surface,
            ground=state.ground,
            airborne=state.airborne,
            measured_yaw=state.at_capture["yaw"],
            powered=life.powered,
            queued=life.within(Phase.QUEUED),
            unready=unready,
            vacant=nobody,
            joining=nobody,
            advancing=advancing,
        )

    def held_by(self, holders: Ints, empty: Bools, goal: Motion, aloft: Bools) -> "Posts":
        """Each post's row from its holder's. One that is `empty` seems to keep to its `goal`."""

        def moving(motion: Motion) -> Motion:
            pairs = zip(goal, motion, strict=True)
            return Motion(*(np.where(empty[:, None], own, held[holders]) for own, held in pairs))

        return self._replace(
            at_now=moving(self.at_now),
            after_tilt_lag=moving(self.after_tilt_lag),
            yaw=self.yaw[holders],
            surface=self.surface[holders],
            ground=np.where(empty, self.surface[holders], self.ground[holders]),
            airborne=np.where(empty, aloft, self.airborne[holders]),
            measured_yaw=self.measured_yaw[holders],
            powered=np.where(empty, aloft, self.powered[holders]),
            queued=self.queued[holders] & ~empty,
            unready=self.unready[holders] & ~empty,
        )
