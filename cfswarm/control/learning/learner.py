"""Each drone's online estimate of the acceleration that its thrust does not explain.

Per unit mass, in the world frame. Call `adopt`, `observe`, `downwash.sense` and `predict` once a
tick, in that order, and run `fit` on each request wherever it does not hold the tick up. A lone
drone needs no `sense`. docs/learning.md has the method.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.learning import calibration, gp
from cfswarm.control.learning.calibration import KEPT, LEARNER, STD_PERIOD
from cfswarm.control.learning.downwash import Downwash
from cfswarm.control.learning.fit import fit
from cfswarm.control.learning.messages import TIME, Hyperparameters, Refit, RefitRequest
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.control.learning.window import LONGEST_SPAN, SLACK, WINDOW
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.state import PoseSample

__all__ = ["Learner", "Prediction", "Refit", "RefitRequest", "Validation", "fit"]

_LONGEST_TICK = 0.04  # s; a late tick must not release a burst of requests
_RETRY = 0.1  # s until a drone with nothing new to fit is looked at again


class Prediction(NamedTuple):
    mean: Floats  # (n, 3) m/s^2
    bound: Floats  # (n,) m/s^2, on the norm of the mean's error
    ready: Bools  # (n,) False: the mean is 0 and the bound is the prior bound


class Validation(NamedTuple):
    """The newest out-of-sample score of each drone; NaN on ticks that bring none."""

    error: Floats  # (n,) m/s^2
    bound: Floats  # (n,) m/s^2, what had been claimed for that sample
    residual: Floats  # (n, 3) m/s^2, the sample itself
    requests: tuple[RefitRequest, ...]


class Learner:
    """Each drone has its own settings. Its mass in kg scales its wake, and `kind: paper`."""

    def __init__(self, settings: Sequence[LearnerSettings], masses: Sequence[float]) -> None:
        count = len(settings)
        self._settings = settings
        self._states = np.zeros(count, LEARNER)
        self._windows = np.zeros(count, WINDOW)
        self._gps = np.zeros(count, gp.GP)
        self._gps["factor"] = 0.0  # touch the pages now rather than in flight
        self._hyperparameters = [self._configure(i, mass) for i, mass in enumerate(masses)]
        self.downwash = Downwash(
            masses, [each.kind == "calibrated" and each.downwash for each in settings]
        )
        self._refit_rate = sum(1 / each.update_period for each in settings)
        self._due = [-math.inf] * count  # infinite while a request is out
        self._asked_at = [-math.inf] * count
        self._fitted_up_to = [0] * count
        self._serials = [0] * count
        self._now: float | None = None
        self._compile()

    def _configure(self, drone: int, mass: float) -> Hyperparameters:
        settings, state = self._settings[drone], self._states[drone]
        unit = 1 / mass if settings.kind == "paper" else 1.0
        state["calibrated"] = settings.kind == "calibrated"
        for name in ("beta", "sample_period", "follow_time", "error_gain", "max_bound"):
            state[name] = getattr(settings, name)
        for name in ("std_floor", "prior_bound"):
            state[name] = getattr(settings, name) * unit
        window = self._windows[drone]
        window["least_span"] = window["span"] = settings.window
        window["newest"] = window["sampled_at"] = state["scored_at"] = state["keep_at"] = -math.inf
        state["std"] = calibration.UNFITTED_STD
        state["std_due"] = STD_PERIOD * (drone + 0.5) / len(self._states)  # drones take turns
        values = Hyperparameters(
            signal=settings.signal_variance * unit**2,
            length=settings.length_scale,
            offset=settings.offset_variance * unit**2,
            drag=settings.drag_variance * unit**2,
            drift=settings.drift_variance * unit**2,
            drift_time=settings.drift_time,
            noise=settings.noise_level * unit**2,
        )
        for name, value in values._asdict().items():
            self._gps[drone][name] = value
        return values

    def _compile(self) -> None:
        """Run each kernel on the empty state, so that none is compiled in flight."""
        count = len(self._states)
        nowhere = np.zeros((count, 3))
        self._score(
            0.0,
            PoseSample(np.zeros(count), nowhere, nowhere, np.zeros(count, bool), np.zeros(count)),
        )
        self.predict(nowhere, nowhere)
        if count:
            calibration.shift_fast_term(self._states, self._gps, 0, 0.0)

    @property
    def sample_counts(self) -> list[int]:
        """How many samples each drone's GP in force was fitted to."""
        return self._gps["count"].tolist()

    def adopt(self, refits: Sequence[Refit]) -> None:
        """Put fits in force. One that answers no outstanding request is ignored."""
        for refit in refits:
            drone = int(refit.drone)
            if refit.serial != self._serials[drone] or self._due[drone] != math.inf:
                continue
            calibration.shift_fast_term(self._states, self._gps, drone, 1.0)
            gp.load(self._gps[drone], refit)
            calibration.shift_fast_term(self._states, self._gps, drone, -1.0)
            self._due[drone] = self._asked_at[drone] + self._settings[drone].update_period

    def observe(self, now: float, sample: PoseSample) -> Validation:
        """Learn from each drone's newest raw pose.

        The modelled acceleration is taken to be linear between poses. No window spans a tick on
        which the pose is not usable.
        """
        dt = 0.0 if self._now is None else max(now - self._now, 0.0)
        self._now = now
        self.downwash.refit(now, LONGEST_SPAN)
        error, bound, residual = self._score(dt, sample)
        return Validation(error, bound, residual, self._requests(now, dt))

    def predict(self, position: Floats, velocity: Floats) -> Prediction:
        """At each drone's position and velocity, (n, 3)."""
        known = self._states, self._gps, self.downwash.wakes, self.downwash.weights
        return Prediction(*calibration.predict(*known, position, velocity))

    def _score(self, dt: float, sample: PoseSample) -> tuple[Floats, Floats, Floats]:
        known = self._gps, self.downwash.wakes, self.downwash.weights
        return calibration.learn(self._states, self._windows, *known, sample, float(dt))

    def _requests(self, now: float, dt: float) -> tuple[RefitRequest, ...]:
        """The most overdue drones, and no more of them than keeps up with all."""
        requests = []
        for _ in range(math.ceil(self._refit_rate * min(dt, _LONGEST_TICK))):
            if (due := min(self._due)) > now + SLACK:
                break
            drone = self._due.index(due)
            request = self._request(drone)
            if request is None:
                self._due[drone] = now + _RETRY
            else:
                self._due[drone], self._asked_at[drone] = math.inf, now
                requests.append(request)
        return tuple(requests)

    def _request(self, drone: int) -> RefitRequest | None:
        state, settings = self._states[drone], self._settings[drone]
        ring, end = state["samples"], int(state["kept"])
        # Leave out samples that overlap a window which is still to be scored.
        newest = self._windows[drone]["newest"] - self._windows[drone]["span"] + SLACK
        while end and ring[(end - 1) % KEPT, TIME] > newest:
            end -= 1
        if end < settings.min_samples or end == self._fitted_up_to[drone]:
            return None
        self._fitted_up_to[drone] = end
        self._serials[drone] += 1
        samples = ring[np.arange(max(end - settings.max_samples, 0), end) % KEPT]
        return RefitRequest(drone, self._serials[drone], self._hyperparameters[drone], samples)
