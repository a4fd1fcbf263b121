"""Each drone's online estimate of the acceleration that its thrust does not explain.

Per unit mass, in the world frame. Call `adopt`, `observe`, `downwash.sense` and `predict` once a
tick, in that order, and run `fit` on each request wherever it does not hold the tick up. A lone
drone needs no `sense`. A learner with no GP predicts only its bounds, and must then be told what is
`flown`. docs/learning.md has the method.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.control.learning import calibration, gp
from cfswarm.control.learning.calibration import KEPT, LEARNER, shift_bias_term
from cfswarm.control.learning.downwash import Downwash
from cfswarm.control.learning.fit import fit
from cfswarm.control.learning.messages import TIME, Hyperparameters, Refit, RefitRequest
from cfswarm.control.learning.settings import ABLATIONS, MAX_SAMPLES, LearnerSettings
from cfswarm.control.learning.tuning import LEARNER_TUNING, LearnerTuning
from cfswarm.control.learning.window import SCRATCH, SLACK
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.state import PoseSample
from cfswarm.core.tuning import packed

__all__ = ["Learner", "Prediction", "Refit", "RefitRequest", "Validation", "fit"]


class Prediction(NamedTuple):
    mean: Floats  # (n, 3) m/s^2
    bound: Floats  # (n,) m/s^2, on the norm of the mean's error
    ready: Bools  # (n,) False: the mean and the bounds are the prior's
    split_bound: Floats  # (n, 2) m/s^2, on the level part of that error and on the vertical part


class Validation(NamedTuple):
    """The newest out-of-sample score of each drone; NaN on ticks that bring none."""

    error: Floats  # (n,) m/s^2
    bound: Floats  # (n,) m/s^2, what had been predicted for that sample
    residual: Floats  # (n, 3) m/s^2, the sample itself
    requests: tuple[RefitRequest, ...]
    # (n, 2) the level and the vertical part of each, from a learner that keeps them apart.
    split_error: Floats | None = None
    split_bound: Floats | None = None

    @property
    def exceeded(self) -> Bools:
        """(n,) the error is outside what the filter was told to allow for."""
        if self.split_error is None or self.split_bound is None:
            return self.error > self.bound
        outside = self.split_error > self.split_bound
        return outside[:, 0] | outside[:, 1]


class Learner:
    """The swarm's learners. A mass, in kg, scales a drone's wake and the `paper` settings.

    `drags`, (n, 3) 1/s, give the calibrated learners their prior mean.
    """

    def __init__(
        self,
        settings: Sequence[LearnerSettings],
        masses: Sequence[float],
        tuning: LearnerTuning = LEARNER_TUNING,
        drags: ArrayLike = 0.0,
    ) -> None:
        count = len(settings)
        self._settings, self._tuning = settings, tuning
        self._states = np.zeros(count, LEARNER)
        self._gps = np.zeros(count, gp.GP)
        self._gps["factor"] = 0.0  # touch the pages now rather than in flight
        self._hyperparameters = [self._configure(i, mass) for i, mass in enumerate(masses)]
        self.given: Bools = self._states["given"].copy()  # (n,) it has no GP
        with_prior = self._states["calibrated"] & ~self.given
        self._states["drag"] = with_prior[:, None] * np.asarray(drags)
        self._new_states = self._states.copy()
        sensitive = [each.kind != "paper" and each.downwash for each in settings]
        self.downwash = wash = Downwash(masses, sensitive, tuning.wake)
        self._models = self._states, self._gps, wash.wakes, wash.weights, packed(tuning)
        self._scratch = np.zeros(1, SCRATCH)
        self._refit_rate = sum(1 / each.update_period for each in settings)
        # Infinite while a request is out, and with no GP to fit.
        self._due = [math.inf if given else -math.inf for given in self.given]
        self._asked_at = [-math.inf] * count
        self._fitted_up_to = np.zeros(count, int)  # samples, as of the last request
        self._serials = [0] * count
        self._now: float | None = None
        self._ticks = 0
        self._compile()

    def _configure(self, drone: int, mass: float) -> Hyperparameters:
        settings, state = self._settings[drone], self._states[drone]
        unit = 1 / mass if settings.kind == "paper" else 1.0
        state["calibrated"], state["given"] = settings.kind != "paper", settings.kind in ABLATIONS
        for name in ("beta", "sample_period", "follow_time", "error_gain", "max_bound"):
            state[name] = getattr(settings, name)
        for name in ("std_floor", "prior_bound"):
            state[name] = getattr(settings, name) * unit
        window, tuning = state["window"], self._tuning.bound
        window["least_span"] = window["span"] = settings.window
        window["newest"] = window["sampled_at"] = state["scored_at"] = state["keep_at"] = -math.inf
        state["std"] = 0.0 if state["given"] else tuning.unfitted_std
        state["std_due"] = tuning.std_period * (drone + 0.5) / len(self._states)  # in turns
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
        zeros, nowhere = np.zeros(count), np.zeros((count, 3))
        calibration.learn(
            self._models,
            self._scratch,
            PoseSample(zeros, nowhere, nowhere, zeros > 0, zeros),
            0.0,
            0,
        )
        self.predict(nowhere, nowhere)
        if count:
            shift_bias_term(self._models, 0, 0.0)

    @property
    def sample_counts(self) -> list[int]:
        """How many samples each drone's GP in force was fitted to."""
        return self._gps["count"].tolist()

    def reset(self, drones: Bools) -> None:
        """Forget what these drones learned. Their turns to refit stay, so no other's moves."""
        self._states[drones] = self._new_states[drones]
        self._gps["count"][drones] = self._gps["rows"][drones] = self._fitted_up_to[drones] = 0
        self.downwash.reset(drones)

    def adopt(self, refits: Sequence[Refit]) -> None:
        """Put fits in force. One that answers no outstanding request is ignored."""
        for refit in refits:
            drone = int(refit.drone)
            if refit.serial != self._serials[drone] or self._due[drone] != math.inf:
                continue
            if self._fitted_up_to[drone]:  # else it was reset since it asked
                shift_bias_term(self._models, drone, 1.0)
                gp.load(self._gps[drone], refit)
                shift_bias_term(self._models, drone, -1.0)
            settings = self._settings[drone]
            full = settings.kind == "calibrated" and len(refit.states) == MAX_SAMPLES
            period = settings.update_period * (self._tuning.full_refits if full else 1.0)
            self._due[drone] = self._asked_at[drone] + period

    def observe(self, now: float, sample: PoseSample) -> Validation:
        """Learn from each drone's newest raw pose.

        The modelled acceleration is taken to be linear between poses. No window spans a tick on
        which the pose is not usable.
        """
        dt = 0.0 if self._now is None else max(now - self._now, 0.0)
        self._now, self._ticks = now, self._ticks + 1
        self.downwash.refit(now, self._tuning.window.max_span)
        error, bound, residual, *split = calibration.learn(
            self._models, self._scratch, sample, float(dt), self._ticks
        )
        return Validation(error, bound, residual, self._requests(now, dt), *split)

    def predict(self, position: Floats, velocity: Floats) -> Prediction:
        """The disturbance at each drone's position and velocity, (n, 3)."""
        return Prediction(*calibration.predict(self._models, position, velocity))

    @property
    def states(self) -> Floats:
        """(n, 6) the last finite position and velocity that `predict` was given."""
        return self._states["state"]

    def flown(self, mean: Floats, forecast: Bools | bool = False) -> None:
        """Take the means in force, (n, 3), by which the learners with no GP are scored.

        A `forecast` comes from `new_samples`, and so knows nothing of the windows that score it.
        """
        self._states["flown"], self._states["forecast"] = mean, forecast

    def new_samples(self, drone: int) -> Floats | None:
        """All that a drone's next fit is to use, or None if they are too few or hold no news."""
        state, settings = self._states[drone], self._settings[drone]
        ring, end = state["samples"], int(state["kept"])
        # Leave out samples that overlap a window which is still to be scored.
        newest = state["window"]["newest"] - state["window"]["span"] + SLACK
        while end and ring[(end - 1) % KEPT, TIME] > newest:
            end -= 1
        if end < settings.min_samples or end == self._fitted_up_to[drone]:
            return None
        self._fitted_up_to[drone] = end
        return ring[np.arange(max(end - settings.max_samples, 0), end) % KEPT]

    def _requests(self, now: float, dt: float) -> tuple[RefitRequest, ...]:
        """Requests for the most overdue drones, and no more of them than keeps up with all."""
        requests = []
        for _ in range(math.ceil(self._refit_rate * min(dt, self._tuning.max_tick))):
            if (due := min(self._due)) > now + SLACK:
                break
            drone = self._due.index(due)
            request = self._request(drone)
            if request is None:
                self._due[drone] = now + self._tuning.retry
            else:
                self._due[drone], self._asked_at[drone] = math.inf, now
                requests.append(request)
        return tuple(requests)

    def _request(self, drone: int) -> RefitRequest | None:
        if (samples := self.new_samples(drone)) is None:
            return None
        self._serials[drone] += 1
        settings = self._settings[drone]
        most = self._tuning.bound.std_samples if settings.kind == "calibrated" else MAX_SAMPLES
        values, stride = self._hyperparameters[drone], math.ceil(len(samples) / most)
        return RefitRequest(drone, self._serials[drone], values, samples, stride)
