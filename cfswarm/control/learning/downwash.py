"""The downwash of the drones above, which a GP on a drone's own state cannot see.

It is a GP in weight space: a = -w . phi, downward, where each feature phi is one shape of wake,
summed over the neighbours. The swarm shares the weights, since one drone's pass teaches all.
The learner's fast term follows any steady force, so what is predicted and fitted here is the
change that it has not followed yet, w . (phi - followed).
"""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import Motion

# The prior, from Neural-Swarm's logs of a 32 g drone (Shi, Hönig and others): 0.094 N at a gap of
# 0.28 m and 0.077 N at 0.39 m, Gaussian across. Further down it is taken for a round jet.
_MASS = 0.032  # kg; lengths scale with the cube root of the source's mass
_PEAK, _PEAK_GAP = 0.094 / _MASS, 0.28  # m/s^2, m
_ORIGIN = 0.218  # m above the source; this meets the second measurement
_WIDTH, _LAST_GAP = 0.05, 0.45  # m
_LEAST_GAP, _REACH = 0.1, 3.0  # m
_AIR_SPEED = math.sqrt(_MASS * GRAVITY / (2 * 1.2 * 4 * math.pi * 0.0225**2))  # momentum theory

# Once, twice and four times the measured width: straight below the source, then where the air
# that left its rotors is by now.
FEATURES = 6
_NARROWEST, _WIDEST = 0, 2
_PRIOR = np.eye(FEATURES)[_NARROWEST]
# The peak, which is the weights' sum, is known better than the shape.
_SHAPE_STD, _PEAK_STD = 0.4, 0.3
_EVEN = np.full((FEATURES, FEATURES), 1 / FEATURES)
_PRIOR_INFORMATION = (np.eye(FEATURES) - _EVEN) / _SHAPE_STD**2 + FEATURES * _EVEN / _PEAK_STD**2
_MISFIT = 0.15  # the share of a change that no weights explain, as a deviation
_WANDER = 0.3  # the same share of the force at a wake's edge, which the wind moves about
_SETTLING = 2.0  # s at an edge, after which the learner's own errors show how much that is
_NOISE = 0.15  # m/s^2, the learner's usual error
_MEMORY = 120.0  # s in which evidence fades

CLAIMS = 64  # more than a window holds scores
_SLOTS, _SLOT_TIME = 128, 0.009  # the longest window and delay; s

WAKE = np.dtype(
    [
        ("size", "f8"),  # relative to a Crazyflie
        ("sensitive", "?"),  # its learner is told of its neighbours
        ("usual_edge", "f8"),  # m/s^2, the recent mean of `_edge`
        ("met_at", "f8"),  # s, when it was last under another
        # A ring of the features that were predicted for each moment.
        ("count", "i8"),
        ("time", "f8", (_SLOTS,)),
        ("features", "f8", (_SLOTS, FEATURES)),
        ("sampled", "f8", (FEATURES,)),  # as the newest sample's window saw them
        ("followed", "f8", (FEATURES,)),  # as the fast term holds them
        ("claim_followed", "f8", (CLAIMS, FEATURES)),
        ("change", "f8", (FEATURES,)),  # scratch
    ],
    align=True,
)
WEIGHTS = np.dtype(
    [
        ("expected", "f8", (FEATURES,)),
        ("covariance", "f8", (FEATURES, FEATURES)),  # with the misfit
        # Sums of phi phi' / r and phi y / r over the samples since the last fit.
        ("information", "f8", (FEATURES, FEATURES)),
        ("evidence", "f8", (FEATURES,)),
    ],
    align=True,
)


@jitable
def wake_peak(gap: float) -> float:
    """m/s^2 on a Crazyflie straight under another that hovers `gap` metres above it."""
    return _PEAK * min((_PEAK_GAP + _ORIGIN) / (gap + _ORIGIN), 1.0, gap / _LEAST_GAP - 1)


@jitable
def wake_width(gap: float) -> float:
    """The deviation of that force's Gaussian profile, m."""
    return _WIDTH * max(1.0, (gap + _ORIGIN) / (_LAST_GAP + _ORIGIN))


@kernel
def _sense(wakes: Records, time: float, at: Motion, axis: Floats, blowing: Bools) -> None:
    position, velocity = at.position, at.velocity
    for i in range(len(wakes)):
        wake = wakes[i]
        if wake.count < 2 or time - wake.time[(wake.count - 2) % _SLOTS] >= _SLOT_TIME:
            wake.count += 1
        slot = (wake.count - 1) % _SLOTS
        wake.time[slot] = time
        for k in range(FEATURES):
            wake.features[slot, k] = 0.0
        if not wake.sensitive:
            continue
        for j in range(len(wakes)):
            drop = position[j, 2] - position[i, 2]
            if not (drop > _LEAST_GAP and blowing[j] and axis[j, 2] > 0.5):
                continue
            size = wakes[j].size
            gap = drop / size
            if not _LEAST_GAP < gap < _REACH:
                continue
            # Pressure grows with the source's size, and area per mass falls with the target's.
            peak, widest = wake_peak(gap) * size / wake.size, 4 * wake_width(gap) * size
            x, y = position[i, 0] - position[j, 0], position[i, 1] - position[j, 1]
            for first in (0, 3):
                spread = (x * x + y * y) / widest**2
                if spread < 12:
                    wake.met_at, shape = time, math.exp(-spread / 2)
                    for k in range(3):
                        wake.features[slot, first + _WIDEST - k] += peak * shape
                        shape = (shape * shape) ** 2
                x += drop * (velocity[j, 0] / _AIR_SPEED + axis[j, 0] / axis[j, 2])
                y += drop * (velocity[j, 1] / _AIR_SPEED + axis[j, 1] / axis[j, 2])


@jitable
def sample_features(wake: Record, start: float, end: float) -> None:
    """Set `sampled`, weighing each moment of the window as a parabola's curvature does."""
    total = 1e-12
    for k in range(FEATURES):
        wake.sampled[k] = 0.0
    if wake.met_at < start:
        return
    for back in range(min(wake.count, _SLOTS)):
        slot = (wake.count - 1 - back) % _SLOTS
        place = (2 * wake.time[slot] - start - end) / (end - start)
        if place <= -1:
            break
        weight = max(1 - place * place, 0.0) ** 2
        total += weight
        for k in range(FEATURES):
            wake.sampled[k] += weight * wake.features[slot, k]
    for k in range(FEATURES):
        wake.sampled[k] /= total


@jitable
def _edge(features: Floats) -> float:
    """It is zero on a wake's axis, and far from it."""
    return features[_WIDEST] - features[_NARROWEST]


@jitable
def _posterior(wake: Record, weights: Record, features: Floats) -> tuple[float, float]:
    mean, change = 0.0, wake.change
    variance = (_WANDER * max(_edge(features) - wake.usual_edge, 0.0)) ** 2
    for k in range(FEATURES):
        mean -= weights.expected[k] * change[k]
        for other in range(FEATURES):
            variance += change[k] * weights.covariance[k, other] * change[other]
    return mean, math.sqrt(max(variance, 0.0))


@jitable
def unfollowed_in_sample(wake: Record, weights: Record, claim: int) -> tuple[float, float]:
    """Along z, the mean and deviation of what the fast term of that claim lacked, m/s^2."""
    for k in range(FEATURES):
        wake.change[k] = wake.sampled[k] - (wake.claim_followed[claim, k] if claim >= 0 else 0.0)
    return _posterior(wake, weights, wake.sampled)


@jitable
def unfollowed_now(wake: Record, weights: Record) -> tuple[float, float]:
    """The same for the newest features and the newest fast term."""
    features = wake.features[(wake.count - 1) % _SLOTS]
    for k in range(FEATURES):
        wake.change[k] = features[k] - wake.followed[k]
    return _posterior(wake, weights, features)


@jitable
def take_evidence(wake: Record, weights: Record, missed: float, share: float) -> None:
    """`missed` is the sample's error along z with no wake. Windows overlap, hence its `share`."""
    variance = _NOISE**2
    for k in range(FEATURES):
        variance += (_MISFIT * wake.change[k]) ** 2
    for k in range(FEATURES):
        gain = share * wake.change[k] / variance
        weights.evidence[k] -= gain * missed
        for other in range(FEATURES):
            weights.information[k, other] += gain * wake.change[other]


@jitable
def follow(wake: Record, gain: float, claim: int, dt: float) -> None:
    """Move `followed` as the fast term moved."""
    wake.usual_edge += (_edge(wake.sampled) - wake.usual_edge) * dt / _SETTLING
    for k in range(FEATURES):
        followed = wake.followed[k] + gain * (wake.sampled[k] - wake.followed[k])
        # Subnormal numbers are slow.
        wake.followed[k] = wake.claim_followed[claim, k] = followed if followed > 1e-9 else 0.0


class Downwash:
    def __init__(self, masses: Sequence[float], sensitive: Sequence[bool]) -> None:
        self.wakes = np.zeros(len(masses), WAKE)
        self.wakes["size"], self.wakes["sensitive"] = np.cbrt(np.divide(masses, _MASS)), sensitive
        self.wakes["met_at"] = -math.inf
        self.weights = np.zeros(1, WEIGHTS)
        self._information, self._evidence = np.zeros((FEATURES, FEATURES)), np.zeros(FEATURES)
        self._fitted_at = -math.inf
        self._solve()

    def sense(self, time: float, at: Motion, axis: Floats, blowing: Bools) -> None:
        """Take where all drones will be at `time`, their thrust axes, and whose motors run."""
        _sense(self.wakes, time, at, axis, blowing)

    def refit(self, now: float, period: float) -> None:
        """Evidence waits one `period`, so that no sample is judged by a fit that overlaps it."""
        if now - self._fitted_at < period:
            return
        self._fitted_at, weights = now, self.weights[0]
        if self._information.any():
            self._solve()
        kept = math.exp(-period / _MEMORY)
        self._information = kept * self._information + weights["information"]
        self._evidence = kept * self._evidence + weights["evidence"]
        weights["information"], weights["evidence"] = 0.0, 0.0

    def _solve(self) -> None:
        """w = w0 + (P0^-1 + A)^-1 (b - A w0)."""
        covariance = np.linalg.inv(_PRIOR_INFORMATION + self._information)
        missed = self._evidence - self._information @ _PRIOR
        self.weights["expected"] = _PRIOR + covariance @ missed
        self.weights["covariance"] = covariance + _MISFIT**2 * np.eye(FEATURES)
