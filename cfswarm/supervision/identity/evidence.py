"""Which link each body that has left the floor may belong to. docs/take-off.md has the method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Floats, which
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation
from cfswarm.core.state import State
from cfswarm.core.vehicle import Vehicle
from cfswarm.supervision.identity.fit import Fit
from cfswarm.supervision.identity.thrusts import Thrusts
from cfswarm.supervision.identity.tuning import IdentityTuning
from cfswarm.supervision.identity.verdicts import Verdict


class _Rise(NamedTuple):
    time: float  # s
    leaders: list[int]
    fit: Fit


class Evidence:
    def __init__(self, vehicles: Sequence[Vehicle], delay: float, tuning: IdentityTuning) -> None:
        self._tuning, self._thrusts, fit = tuning, Thrusts(vehicles), tuning.fit
        self._delays = np.arange(
            max(delay + fit.least_delay, 0.0), delay + fit.most_delay, fit.delay_step
        )
        self._measured: list[float] = []  # s, the delay of each drone that a fit has proved
        self._usual = np.ones(len(self._delays), dtype=bool)  # the delays that are near theirs
        self._late = self._usual  # and those that a slow link may have
        self._rises: dict[int, _Rise] = {}  # by body
        self._watched = np.zeros(len(vehicles), dtype=bool)
        self._powered = self._watched
        self.stood_at = np.zeros(len(vehicles))  # m

    @property
    def delay(self) -> float:
        """s from a setpoint to the frame that shows it, as the proofs have measured it so far."""
        return sorted(self._measured)[len(self._measured) // 2] if self._measured else 0.0

    @property
    def risen(self) -> Bools:
        risen = np.zeros_like(self._watched)
        risen[list(self._rises)] = True
        return risen

    def standing(self, state: State) -> Bools:
        """The bodies that are seen, and have not so much as stirred."""
        height = state.sample.position[:, 2] - self.stood_at
        still = height < self._tuning.stir + 3 * state.sample.noise
        return still & ~(state.airborne | state.unseen)

    def reset(self, drones: Bools) -> None:
        self._watched = self._watched & ~drones

    def forget(self) -> None:
        """While no unproved drone has thrust, nothing that moves says anything."""
        self._thrusts.forget()
        self._rises.clear()
        self._watched = np.zeros_like(self._watched)

    def update(
        self,
        state: State,
        observation: Observation,
        life: Life,
        sent: tuple[float, Floats],
        proved: Bools,
    ) -> list[Verdict]:
        """`sent` is the time of the last tick, and its thrusts."""
        self._thrusts.add(*sent)
        self._watch(state, life, proved)
        origin, reach = observation.time - state.time, self._tuning.fit.reach
        verdicts = []
        for body, rise in self._rises.items():
            if proved[(fit := rise.fit).links].all():
                continue
            # The frames themselves, since the estimator refuses a track that defies its commands.
            estimate = state.at_capture["position"][body]
            for frame in observation.frames:
                position = frame.position[body]
                if frame.reporter is None and np.abs(position - estimate).max() < reach:
                    fit.add(min(frame.dated - origin, state.time), position[2], self._thrusts)
            verdicts.append(self._judge(body, rise, state.time, ~proved[fit.links]))
        return verdicts

    def _watch(self, state: State, life: Life, proved: Bools) -> None:
        """Begins a fit for each body that leaves the floor, and ends it if the body comes back."""
        estimate, tuning = state.at_capture, self._tuning
        # A body that a crossed link lifts is soon taken for one in a hand, so it stays watched.
        watched = ~proved & (self._watched | ~life.within(Phase.ABSENT))
        afresh = ~(watched & self._watched)
        for body in which(life.powered & ~self._powered):  # a hand may have put it down higher
            afresh[body] |= body in self._rises and proved[self._rises[body].fit.links].all()
        self._watched, self._powered = watched, life.powered
        self.stood_at = np.where(afresh, estimate["rest_height"], self.stood_at)
        height = state.sample.position[:, 2] - self.stood_at
        down = afresh | (height < tuning.stray_rise / 2)
        self._rises = {body: each for body, each in self._rises.items() if not down[body]}
        height = np.minimum(height, estimate["position"][:, 2] - self.stood_at)
        for body in which(~down & (height > tuning.stray_rise + 2 * estimate["position_error"])):
            if body not in self._rises:
                time, noise = state.sample.time[body], state.sample.noise[body]
                links = np.flatnonzero((self._thrusts.most(time) > tuning.lifting_thrust) & ~proved)
                before = self._thrusts.most(time - tuning.rise_time)
                light = before[body] < tuning.early_thrust
                leaders = links[light & (before[links] > before[body])].tolist()
                fit = Fit(links, self._delays, noise, tuning.fit)
                self._rises[body] = _Rise(state.time, leaders, fit)

    def _judge(self, body: int, rise: _Rise, now: float, unproved: Bools) -> Verdict:
        (misfits, alone), margin = rise.fit.misfits(), self._tuning.margins.proof
        links, misfits = rise.fit.links[unproved], misfits[unproved]
        own, usual = links == body, misfits[:, self._usual].min(axis=1)
        best, proved = usual.min(), bool(own.all())
        # A drone that is quicker or slower than the others is compared with them at every delay.
        for each in (usual, misfits.min(axis=1)) if own.any() else ():
            if each[own].item() + margin < each[~own].min(initial=alone):
                proved = True
                self._measure(self._delays[misfits[own].argmin()])
                break
        order = usual.argsort(kind="stable")
        suspects = links[order][usual[order] < min(best, alone) + margin].tolist()
        timely, late = usual[own], misfits[own][:, self._late]
        against = [(each.min() if own.any() else alone) - best for each in (timely, late)]
        risen_for, stray = now - rise.time, not own.any()
        odd = stray or risen_for > self._tuning.doubt or against[0] > self._tuning.margins.hint
        doubtful, follows = odd and bool(suspects), alone - best
        return Verdict(
            body, risen_for, stray, rise.leaders, proved, doubtful, suspects, follows, *against
        )

    def _measure(self, delay: float) -> None:
        self._measured = [*self._measured[-self._tuning.fit.remembered :], delay]
        beyond = self._delays - self.delay
        self._usual = np.abs(beyond) < self._tuning.fit.delay_spread
        self._late = beyond < self._tuning.fit.lateness
