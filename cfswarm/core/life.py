"""Where each drone is in its life cycle: the one answer to whether it is flying."""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from cfswarm.core.arrays import Bools, Ints, every


class Phase(IntEnum):
    ABSENT = 0  # off, hidden, handled or unfit: it is not armed
    GROUNDED = 1
    ARMING = 2  # due in the air, and not yet ready
    QUEUED = 3  # ready, and waiting for its turn to lift off
    LIFTING = 4  # until it is clear of the floor, and any take-off step is over
    FLYING = 5
    LANDING = 6
    BLIND = 7  # on its way down, with no pose
    ADRIFT = 8  # it does not obey
    CUT = 9  # motors off after a fault, until it is reset


RESTING = Phase.ABSENT, Phase.GROUNDED, Phase.ARMING, Phase.QUEUED
STEERED = Phase.LIFTING, Phase.FLYING, Phase.LANDING
POWERED = (*STEERED, Phase.BLIND, Phase.ADRIFT)


class Life(NamedTuple):
    """Arrays are (n,). The masks that follow from `phase` are there for the kernels."""

    phase: Ints  # `Phase`
    resting: Bools  # it stands with its motors off and no fault, so a hand may move it
    powered: Bools  # its motors run
    steered: Bools  # powered, and doing as it is told
    proved: Bools  # it has lifted off, so its link and its pose belong together
    touched_down: Bools  # it came to rest on this tick
    all_flying: bool  # as on most ticks, which then have less to do

    @classmethod
    def of(cls, phase: Ints, proved: Bools) -> Self:
        resting, powered, steered = (np.isin(phase, each) for each in (RESTING, POWERED, STEERED))
        nobody, all_flying = np.zeros(len(phase), dtype=bool), every(phase == Phase.FLYING)
        return cls(phase, resting, powered, steered, proved, nobody, all_flying)

    def within(self, phase: Phase) -> Bools:
        return self.phase == int(phase)  # NumPy is slow to convert an enum
