"""Only motion can show that a link and a pose belong to the same drone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Floats, every, some
from cfswarm.core.events import FaultReport
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation
from cfswarm.core.state import Feedback, State, Track
from cfswarm.core.vehicle import Vehicle, column
from cfswarm.supervision.identity.climbs import Climbs
from cfswarm.supervision.identity.evidence import Evidence
from cfswarm.supervision.identity.retrials import Retrials
from cfswarm.supervision.identity.tuning import IdentityTuning
from cfswarm.supervision.identity.turns import Turns
from cfswarm.supervision.identity.verdicts import Crossing, crossings

_MEND = (
    "check that each drone stands on its own `start`, and that its `uri` and any rigid body belong "
    "together"
)
_UNPROVED = "its tracking does not show clearly enough that it follows its own thrust"


class Proofs(NamedTuple):
    proved: Bools  # (n,)
    turn: Bools  # (n,) it may start its motors now, if it is queued
    faults: list[FaultReport]
    # (n,) it is on the floor, and is held at the start of its spool-up
    idle: Bools | np.bool_ = np.False_


class Identities:
    """`delay` is the stated time from sending a setpoint to the frame that shows it, in s."""

    def __init__(
        self,
        names: Sequence[str],
        vehicles: Sequence[Vehicle],
        delay: float,
        tuning: IdentityTuning,
    ) -> None:
        self._names, self._tuning, count = names, tuning, len(names)
        # The paper's vehicles exist only in the simulator, where no address can be crossed.
        self._trusted = (column(vehicles, "onboard_pid") == 0) | (
            column(vehicles, "reports_pose") > 0
        )
        self._proved = self._trusted
        self._evidence = Evidence(vehicles, delay, tuning)
        self._turns, self._climbs = Turns(count, tuning.turns), Climbs(count, tuning.climb)
        self._retrials = Retrials(count, tuning.retrials)
        self._due_at = np.full(count, -np.inf)  # s, when each was last due in the air
        self._wrong: dict[int, str] = {}  # why each drone is known to be crossed
        self._limits: tuple[Floats, Floats] | None = None  # None while nothing is being proved

    def reset(self, drones: Bools) -> None:
        self._proved = np.where(drones, self._trusted, self._proved)
        self._evidence.reset(drones)
        self._wrong = {i: reason for i, reason in self._wrong.items() if not drones[i]}

    def update(self, state: State, observation: Observation, previous: Feedback) -> Proofs:
        life, pending = previous.life, None
        if not every(self._proved):
            self._turns.listen(state, observation)
            pending = (life.powered | life.within(Phase.QUEUED)) & ~self._proved
        if pending is None or previous.state is None or not some(pending):
            if self._limits:
                self._limits = None
                self._evidence.forget()
                self._turns.rest()
                self._retrials = Retrials(len(self._names), self._tuning.retrials)
            return Proofs(self._proved, self._proved, [])

        sent, proved = (previous.state.time, previous.setpoints.thrust), self._proved.copy()
        verdicts = self._evidence.update(state, observation, life, sent, proved)
        for each in verdicts:
            proved[each.body] = each.proved and each.body not in self._wrong
        self._proved, verdicts = proved, [each for each in verdicts if not proved[each.body]]
        pending &= ~proved
        # A body that slides as it lifts is taken for one in a hand, and is no longer due.
        self._due_at[pending | life.within(Phase.ARMING)] = state.time
        due, retrials = state.time - self._due_at < self._tuning.due_memory, self._retrials
        due[list(self._wrong)] = True
        standing = pending & life.steered & self._evidence.standing(state)
        found = retrials.update(verdicts, self._evidence.risen, standing, due)
        verdicts = [each for each in verdicts if due[each.body]]  # a hand can feign any fit
        refused = state.at_capture["track"] == Track.CONTRADICTED.value
        # A link that was proved on this tick is still among the suspects, until the next.
        fitted = crossings(verdicts, refused, self._tuning.margins)
        found += [each for each in fitted if not some(proved[each.links])]
        faults = self._faults(found, life, pending)
        late = [each.body for each in verdicts if each.risen_for > self._tuning.patience]
        faults += [FaultReport("not_ready", _UNPROVED, i) for i in late if life.steered[i]]

        # With much noise or delay a dip shows little, and a low hover would end on the floor.
        tuning, noise = self._tuning, state.sample.noise[pending | life.powered].max()
        rough = (
            noise > tuning.most_noise or max(self._evidence.delay, state.delay) > tuning.most_delay
        )
        doubt = rough or bool(retrials.falls) or any(each.doubtful for each in verdicts)
        turn, waiting = self._turns.update(state, life, pending, retrials.idle, doubt)
        turn &= not retrials.awaited
        waiting &= not rough
        turn[list(self._wrong)] = False
        retrials.idle &= ~turn
        floor = np.where(proved, state.ground, self._evidence.stood_at)
        self._limits = self._climbs.limits(state, life, proved, waiting, floor, verdicts)
        return Proofs(proved, proved | turn, faults, retrials.idle.copy())

    def signed(self, state: State, acceleration: Floats) -> Floats:
        """What is asked of the filter, (n, 3) m/s^2."""
        if not self._limits:
            return acceleration
        return np.column_stack([acceleration[:, :2], acceleration[:, 2].clip(*self._limits)])

    def _faults(self, found: list[Crossing], life: Life, pending: Bools) -> list[FaultReport]:
        named = []
        for links, body in found:
            others = " or ".join(self._names[link] for link in links) or "another drone"
            self._wrong.setdefault(body, f"it rose with the thrust of {others}")
            named.append(drone := links[0] if len(links) == 1 else body)
            self._wrong.setdefault(drone, f"{self._names[body]} was seen to rise in its place")
        # The drone of such a body is stopped too, if it has thrust or still waits for its turn.
        named += [i for i in self._wrong if life.powered[i] or (pending[i] and not found)]
        return [FaultReport("crossed", f"{self._wrong[i]}; {_MEND}", i) for i in sorted(set(named))]
