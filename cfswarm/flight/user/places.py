"""Preflight for a user's barriers: their values at the starts, the goals and along the paths."""

import numpy as np

from cfswarm.control.safety.rows import NOBODY, ROUNDING
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.flight.user.code import RunningCode
from cfswarm.mission.planning.feasibility import Judge
from cfswarm.mission.schema.mission import Mission

_CHECKS = 4  # of the starts and goals, at which the barriers are held to their contract
_CONTRACT = (
    "a barrier takes the positions as an array, (drones, 3), and returns an array of numbers"
)
_MENDS = {
    "start": "move the drones, or check the barrier's sign; it must hold on the floor too",
    "goal": "move that place, or check the barrier's sign",
    "passed": "the filter will hold the drones back",
}


def barrier_judge(mission: Mission, code: RunningCode) -> Judge | None:
    """For one walk through the mission. None spares it the places, if there is no barrier."""
    return _BarrierJudge(mission, code) if code.names.barriers else None


class _BarrierJudge:
    def __init__(self, mission: Mission, code: RunningCode) -> None:
        self._mission, self._barriers, self._ask = mission, code.names.barriers, code.wait_for
        self._stand_ins = np.array([drone.start for drone in mission.drones.values()], dtype=float)
        self._failed, self._judged = False, 0

    def __call__(self, places: Floats, what: str, warning: bool) -> list[Finding]:
        """A drone whose place is not known is NaN, and a value that concerns it is not judged."""
        if self._failed:
            return []
        if (kind := self._mission.safety.filter) != "force":
            self._failed = True
            return [Finding(None, f"`safety.filter: {kind}` enforces no barriers", "use force")]
        unknown = np.isnan(places.sum(axis=1))
        places = np.where(unknown[:, None], self._stand_ins, places)
        self._judged += not warning
        answer = self._ask(TangentRequest(places, check=not warning and self._judged <= _CHECKS))
        if not answer.failure and (answer.least < -ROUNDING).any():
            answer = self._ask(TangentRequest(places, places))
        if answer.failure:
            self._failed = True
            return [Finding(None, f"at the {what}, {answer.failure}", _CONTRACT)]
        findings = []
        for number in np.flatnonzero(answer.least < -ROUNDING).tolist():
            drones = _culprits(answer, number, places, unknown)
            if drones or not unknown.any():
                names = [self._mission.names[drone] for drone in drones]
                whose = f" of {' and '.join(names)}" * bool(names)
                cause = f"the barrier {self._barriers[number]} is {answer.least[number]:.3g} "
                cause += f"at the {what}{whose}, and must be at least 0"
                mend = _MENDS["passed" if warning else what if what == "start" else "goal"]
                findings.append(Finding(names[0] if names else None, cause, mend, warning))
        return findings


def _culprits(answer: Tangents, barrier: int, places: Floats, unknown: Bools) -> list[int]:
    """The drones of its most broken plane, among those whose places are known."""
    drones, gap = answer.drones, answer.gaps(places)
    known = ~(unknown[drones] & (drones != NOBODY)).any(axis=1)
    gap = np.where((answer.barrier == barrier) & known, gap, np.inf)
    return sorted({*drones[gap.argmin()].tolist()} - {NOBODY}) if (gap < 0).any() else []
