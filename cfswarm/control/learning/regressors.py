"""The step's side of a user's regressor: it asks for local models, and flies them within limits.

Nothing corrects what the regressor predicts, so that a flight shows its own worth. But it may stray
only so far from the plain observer, which also stands in whenever there is no model.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.learning.learner import Learner
from cfswarm.control.learning.messages import STATE, TARGET, VELOCITY
from cfswarm.control.learning.regression_messages import Regression, RegressionRequest, TrainingSet
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.control.learning.tuning import RegressorTuning
from cfswarm.control.learning.window import SLACK
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.warnings import Warnings

_DRONE = np.dtype(
    [
        ("fitted", "?"),  # or asked to be
        ("fit_at", "f8"),  # s, when its next fit is due
        ("awaited", "?"),  # it is in the open request, and has not been reset since
        ("asked", "f8", 6),  # the state in that request
        # The local model.
        ("until", "f8"),  # s
        ("anchor", "f8", 6),
        ("value", "f8", 3),
        ("slope", "f8", (6, 3)),
        # What is flown, m/s^2, and how far that is from the observer's estimate.
        ("mean", "f8", 3),
        ("offset", "f8", 3),
        ("held_for", "f8"),  # s at the limit of that, lately
    ],
    align=True,
)


class Regressed(NamedTuple):
    mean: Floats  # (n, 3) m/s^2
    requests: Sequence[RegressionRequest]
    events: Sequence[Event]
    faults: Sequence[FaultReport]


class Regressors:
    """One request is open at a time, so that none piles up, and fits take half the time at most.

    Its clock adds up the capped ticks, so that a stall of the station is not blamed on the user.
    """

    def __init__(
        self,
        name: str,
        learner: Learner,
        settings: Sequence[LearnerSettings],
        tuning: RegressorTuning,
    ) -> None:
        self._who, self._learner, self._tuning = f"the learner {name}", learner, tuning
        self._periods = [each.update_period for each in settings]
        self._most_fits = math.ceil(sum(tuning.period / each for each in self._periods) - SLACK)
        self._drones = np.zeros(len(settings), _DRONE)
        self._clock, self._asked_at = 0.0, -math.inf  # s
        self._open = self._fitting = self._failed = False
        self._fits_from = 0.0  # s
        self._told = Warnings(tuning.quiet)

    def reset(self, drones: Bools) -> None:
        self._drones[drones] = np.zeros(1, _DRONE)

    def update(
        self, now: float, dt: float, observed: Floats, usable: Bools, answers: Sequence[Regression]
    ) -> Regressed:
        """Follows the learner's `predict`. `observed` is the plain observer's estimate, (n, 3).

        A regressor is flown only where its drone's poses are `usable` as samples.
        """
        self._clock += dt
        for answer in answers:
            self._adopt(answer)
        faults = [FaultReport("learner_failed", each.failure) for each in answers if each.failure]
        in_force = usable & (self._drones["until"] > self._clock)
        mean = self._fly(dt, observed, in_force)
        self._learner.flown(mean, in_force)
        events = []
        for kind, text in self._warnings(answers):
            events += self._told.new(now, kind, f"{self._who} {text}")
        return Regressed(mean, self._requests(usable), events, faults)

    def _adopt(self, answer: Regression) -> None:
        drones, self._open = self._drones, False
        if self._fitting:
            self._fits_from = self._clock + (self._clock - self._asked_at)
        if answer.failure:
            self._failed, drones["until"] = True, 0.0
            return
        wanted = drones["awaited"][answer.drones]
        which = answer.drones[wanted]
        drones["until"][which] = self._asked_at + self._tuning.stale
        drones["anchor"][which] = drones["asked"][which]
        drones["value"][which] = answer.value.reshape(-1, 3)[wanted]
        drones["slope"][which] = answer.slope.reshape(-1, 6, 3)[wanted]

    def _fly(self, dt: float, observed: Floats, in_force: Bools) -> Floats:
        drones, tuning = self._drones, self._tuning
        moved = self._learner.states - drones["anchor"]
        predicted = drones["value"] + np.einsum("ns,nsk->nk", moved, drones["slope"])
        # One that is not in force gives way to the observer, at the same rate.
        last = np.where(in_force[:, None], drones["mean"] - observed, drones["offset"])
        wanted = (predicted - observed) * in_force[:, None]
        step = _within(_within(wanted, tuning.reach) - last, tuning.slew * dt)
        drones["offset"] = _within(last + step, tuning.reach)
        drones["mean"] = mean = observed + drones["offset"]
        held = np.square(wanted).sum(axis=1) > tuning.reach**2
        held_for = drones["held_for"] + np.where(held, dt, -dt)
        drones["held_for"] = held_for.clip(0, tuning.held_back)
        return mean

    def _warnings(self, answers: Sequence[Regression]) -> Iterator[tuple[str, str]]:
        tuning, meanwhile = self._tuning, "the plain observer stands in"
        until = self._drones["until"][self._drones["awaited"]]
        lapsed = ((until > 0) & (until <= self._clock) & (until > self._asked_at)).any()
        if self._open and (lapsed or self._clock > self._asked_at + tuning.stale):
            yield "learner_late", f"does not answer in time: {meanwhile}"
        for answer in answers:
            if answer.waiting:
                yield "learner_waiting", f"needs more samples ({answer.waiting}): {meanwhile}"
        if self._drones["held_for"].max() >= tuning.held_back:
            far = f"is more than {tuning.reach:g} m/s^2 from the observed disturbance"
            yield "learner_limited", f"{far}, and is flown only that far"

    def _requests(self, usable: Bools) -> list[RegressionRequest]:
        drones, tuning = self._drones, self._tuning
        if self._open or self._failed or self._clock < self._asked_at + tuning.period - SLACK:
            return []
        fits = self._fits() if self._clock >= self._fits_from else ()
        drones["awaited"] = wanted = drones["fitted"] & usable
        if not (fits or wanted.any()):
            return []
        # Where the drone will be half way through the model's time.
        drones["asked"] = states = self._learner.states
        drones["asked"][:, :3] += tuning.period / 2 * states[:, VELOCITY]
        self._open, self._fitting, self._asked_at = True, bool(fits), self._clock
        steps = np.repeat([tuning.position_step, tuning.velocity_step], 3)
        return [RegressionRequest(fits, np.flatnonzero(wanted), drones["asked"][wanted], steps)]

    def _fits(self) -> tuple[TrainingSet, ...]:
        """For the most overdue drones, and no more of them than keeps up with all."""
        fits: list[TrainingSet] = []
        for index in np.argsort(self._drones["fit_at"], kind="stable").tolist():
            drone = self._drones[index]
            if drone["fit_at"] > self._clock + SLACK or len(fits) >= max(self._most_fits, 1):
                break
            if (samples := self._learner.new_samples(index)) is not None:
                first = not drone["fitted"]
                fits.append(TrainingSet(index, samples[:, STATE], samples[:, TARGET], first))
                drone["fitted"], drone["fit_at"] = True, self._clock + self._periods[index]
        return tuple(fits)


def _within(vectors: Floats, most: float) -> Floats:
    """(n, 3), each shortened to that length."""
    length = np.sqrt(np.square(vectors).sum(axis=1, keepdims=True))
    return vectors * np.divide(most, length, out=np.ones_like(length), where=length > most)
