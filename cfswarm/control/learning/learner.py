"""Each drone's online estimate of the acceleration that its thrust does not explain.

Per unit mass, in the world frame. Call `adopt`, `observe` and `predict` once a tick, in that
order, and run `fit` on each request wherever it does not hold the tick up. docs/learning.md has
the method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfswarm.control.learning import calibration as learner_tick
from cfswarm.control.learning import gp
from cfswarm.control.learning.calibration import KEPT, STD_PERIOD, TRACK
from cfswarm.control.learning.messages import TIME, Hyperparameters, Refit, RefitRequest
from cfswarm.control.learning.window import SLACK, WINDOW, slide
from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.airframe import Airframe

__all__ = ["Learner", "Lesson", "Prediction", "Refit", "RefitRequest", "fit"]

_LONGEST_TICK = 0.04  # s; a late tick must not release a burst of requests
_RETRY = 0.1  # s until a drone with nothing new to fit is looked at again


@dataclass(slots=True)
class Prediction:
    mean: Floats  # (n, 3) m/s^2
    bound: Floats  # (n,) m/s^2, on the norm of the mean's error
    ready: Bools  # (n,) False: the mean is 0 and the bound is the prior bound


@dataclass(slots=True)
class Lesson:
    """The newest out-of-sample score of each drone; NaN on ticks that bring none."""

    error: Floats  # (n,) m/s^2
    bound: Floats  # (n,) m/s^2, what had been claimed for that sample
    requests: tuple[RefitRequest, ...]
    residual: Floats  # (n, 3) m/s^2, the sample itself


def fit(request: RefitRequest) -> Refit:
    """The slow part, a pure function of the request. The first call imports scikit-learn."""
    from cfswarm.control.learning import fit as gp_fit

    return gp_fit.fit(request)


class Learner:
    def __init__(self, airframes: Sequence[Airframe]) -> None:
        count = len(airframes)
        self._settings = [airframe.learner for airframe in airframes]
        self._tracks = np.zeros(count, TRACK)
        self._windows = np.zeros(count, WINDOW)
        self._gps = np.zeros(count, gp.GP)
        self._gps["factor"] = 0.0  # touch the pages now rather than in flight
        self._hyperparameters = [self._configure(i, a) for i, a in enumerate(airframes)]
        self._refit_rate = sum(1 / settings.update_period for settings in self._settings)
        self._due = np.full(count, -math.inf)  # infinite while a request is out
        self._asked_at = [-math.inf] * count
        self._fitted_up_to = [0] * count
        self._serials = [0] * count
        self._now: float | None = None
        self._compile()

    def _configure(self, drone: int, airframe: Airframe) -> Hyperparameters:
        settings, track = airframe.learner, self._tracks[drone]
        unit = 1 / airframe.mass if settings.kind == "paper" else 1.0
        track["calibrated"] = settings.kind == "calibrated"
        track["std_gain"] = math.sqrt(3 * settings.beta)
        for name in ("sample_period", "follow_time", "error_gain", "max_bound"):
            track[name] = getattr(settings, name)
        for name in ("std_floor", "prior_bound"):
            track[name] = getattr(settings, name) * unit
        window = self._windows[drone]
        window["span"] = settings.window
        window["newest"] = window["sampled_at"] = track["scored_at"] = track["keep_at"] = -math.inf
        track["std"] = learner_tick.UNFITTED_STD
        track["std_due"] = STD_PERIOD * (drone + 0.5) / len(self._tracks)  # drones take turns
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
        count = len(self._tracks)
        nowhere = np.zeros((count, 3))
        self._score(0.0, np.zeros(count), nowhere, nowhere, np.zeros(count, bool))
        self.predict(nowhere, nowhere)
        if count:
            learner_tick.shift_fast_term(self._tracks, self._gps, 0, 0.0)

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
            learner_tick.shift_fast_term(self._tracks, self._gps, drone, 1.0)
            gp.load(self._gps[drone], refit)
            learner_tick.shift_fast_term(self._tracks, self._gps, drone, -1.0)
            self._due[drone] = self._asked_at[drone] + self._settings[drone].update_period

    def observe(
        self,
        now: float,
        pose_time: Floats,
        position: Floats,
        velocity: Floats,
        modelled: Floats,
        learn: Bools,
    ) -> Lesson:
        """Learn from each drone's newest raw pose.

        `modelled` is the acceleration that thrust and gravity explain at `pose_time`; it is taken
        to be linear between poses. No window spans a tick on which `learn` is False. A sample's
        velocity comes from its own window, where it has no lag, rather than from `velocity`.
        """
        dt = 0.0 if self._now is None else max(now - self._now, 0.0)
        self._now = now
        scores = self._score(dt, pose_time, position, modelled, learn)
        return Lesson(scores[0], scores[1], self._requests(now, dt), scores[2:].T)

    def predict(self, position: Floats, velocity: Floats) -> Prediction:
        count = len(self._tracks)
        mean, bound, ready = np.empty((count, 3)), np.empty(count), np.empty(count, bool)
        learner_tick.predict(
            self._tracks, self._gps, _plain(position), _plain(velocity), mean, bound, ready
        )
        return Prediction(mean, bound, ready)

    def _score(
        self, dt: float, pose_time: Floats, position: Floats, modelled: Floats, learn: Bools
    ) -> Floats:
        scores = np.empty((5, len(self._tracks)))
        poses = _plain(pose_time), _plain(position), _plain(modelled)
        slide(self._windows, *poses, np.array(learn, bool))
        learner_tick.learn(self._tracks, self._windows, self._gps, float(dt), scores)
        return scores

    def _requests(self, now: float, dt: float) -> tuple[RefitRequest, ...]:
        """The most overdue drones, and no more of them than keeps up with all."""
        requests = []
        for _ in range(math.ceil(self._refit_rate * min(dt, _LONGEST_TICK))):
            drone = int(self._due.argmin())
            if self._due[drone] > now + SLACK:
                break
            request = self._request(drone)
            if request is None:
                self._due[drone] = now + _RETRY
            else:
                self._due[drone], self._asked_at[drone] = math.inf, now
                requests.append(request)
        return tuple(requests)

    def _request(self, drone: int) -> RefitRequest | None:
        track, settings = self._tracks[drone], self._settings[drone]
        ring, end = track["samples"], int(track["kept"])
        # Leave out samples that overlap a window which is still to be scored.
        newest = self._windows[drone]["newest"] - settings.window + SLACK
        while end and ring[(end - 1) % KEPT, TIME] > newest:
            end -= 1
        if end < settings.min_samples or end == self._fitted_up_to[drone]:
            return None
        self._fitted_up_to[drone] = end
        self._serials[drone] += 1
        samples = ring[np.arange(max(end - settings.max_samples, 0), end) % KEPT]
        return RefitRequest(drone, self._serials[drone], self._hyperparameters[drone], samples)


def _plain(array: Floats) -> Floats:
    """A writable C-ordered copy: any other kind of array would compile the kernel again."""
    return np.array(array, np.float64, order="C")
