"""The table by which a drone's phase changes. A trigger that it lacks changes nothing."""

from enum import Enum, auto

import numpy as np

from cfswarm.core.arrays import Bools, some
from cfswarm.core.life import POWERED, RESTING, Life, Phase

ABSENT, GROUNDED, ARMING, QUEUED, LIFTING, FLYING, LANDING, BLIND, ADRIFT, CUT = Phase


class Trigger(Enum):
    # On the floor.
    HIDDEN = auto()
    UNFIT = auto()  # it is being handled, or has failed its own preflight
    FOUND = auto()  # it is seen, and fit
    DUE = auto()  # an order wants it in the air, now or shortly
    CALLED_OFF = auto()
    READY = auto()  # it is seen, armed and wanted in the air now
    ITS_TURN = auto()
    DISARMED = auto()  # by its firmware, before it has left the floor
    # In the air.
    CLEARED = auto()
    LAND = auto()
    GO_AROUND = auto()
    TOUCHED_DOWN = auto()
    # From the failsafes.
    DISOBEYED = auto()
    BLINDED = auto()
    RECOVERED = auto()
    RECOVERED_IN_LIFT_OFF = auto()
    DESCENT_OVER = auto()
    MOTORS_CUT = auto()
    RESET = auto()


TRANSITIONS: dict[Trigger, dict[Phase, Phase]] = {
    Trigger.HIDDEN: {GROUNDED: ABSENT},
    Trigger.UNFIT: dict.fromkeys(RESTING, ABSENT),
    Trigger.FOUND: {ABSENT: GROUNDED},
    Trigger.DUE: {GROUNDED: ARMING},
    Trigger.CALLED_OFF: {ARMING: GROUNDED, QUEUED: GROUNDED},
    Trigger.READY: {ARMING: QUEUED},
    Trigger.ITS_TURN: {QUEUED: LIFTING},
    Trigger.DISARMED: {QUEUED: ARMING, LIFTING: ARMING},
    Trigger.CLEARED: {LIFTING: FLYING},
    Trigger.LAND: {LIFTING: LANDING, FLYING: LANDING},
    Trigger.GO_AROUND: {LANDING: LIFTING},
    Trigger.TOUCHED_DOWN: {LANDING: GROUNDED, ADRIFT: GROUNDED},
    Trigger.DISOBEYED: dict.fromkeys(POWERED, ADRIFT),
    Trigger.BLINDED: dict.fromkeys(POWERED, BLIND),
    Trigger.RECOVERED: {BLIND: FLYING, ADRIFT: FLYING},
    Trigger.RECOVERED_IN_LIFT_OFF: {BLIND: LIFTING, ADRIFT: LIFTING},
    Trigger.DESCENT_OVER: {BLIND: CUT},
    Trigger.MOTORS_CUT: dict.fromkeys(Phase, CUT),
    Trigger.RESET: dict.fromkeys((*RESTING, CUT), ABSENT),
}
_NEXT = {
    trigger: np.array([row.get(phase, phase) for phase in Phase])
    for trigger, row in TRANSITIONS.items()
}


def after(life: Life, trigger: Trigger, drones: Bools) -> Life:
    """The life once `trigger` has struck these drones: the same record, if no phase changes."""
    if not some(drones):
        return life
    phase = np.where(drones, _NEXT[trigger][life.phase], life.phase)
    return Life.of(phase, life.proved) if some(phase != life.phase) else life
