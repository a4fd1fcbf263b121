"""The downwash of the drones above, which a GP on a drone's own state cannot see.

It is a GP in weight space: a = -w . phi, downward, where each feature phi is one shape of wake,
summed over the neighbours. The swarm shares the weights, since one drone's pass teaches all.
The learner's bias term absorbs any steady force, so what is predicted and fitted here is the
residual wake, which it has not absorbed yet: -w . (phi - absorbed).
"""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import row
from cfswarm.control.learning.tuning import LEARNER_TUNING, WakeTuning
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import Motion
from cfswarm.core.tuning import Packed, packed

# The prior, from Neural-Swarm's logs of a 32 g drone (Shi, Hönig and others): 0.094 N at a gap of
# 0.28 m and 0.077 N at 0.39 m, Gaussian across. Further down it is taken for a round jet.
_MASS = 0.032  # kg; lengths scale with the cube root of the source's mass
_PEAK, _PEAK_GAP = 0.094 / _MASS, 0.28  # m/s^2, m
_ORIGIN = 0.218  # m above the source; this meets the second measurement
_WIDTH, _LAST_GAP = 0.05, 0.45  # m
_AIR_SPEED = math.sqrt(_MASS * GRAVITY / (2 * 1.2 * 4 * math.pi * 0.0225**2))  # momentum theory

# Once, twice and four times the measured width: straight below the source, then where the air
# that left its rotors is by now.
FEATURES = 6
_NARROWEST, _WIDEST = 0, 2
_PRIOR = np.eye(FEATURES)[_NARROWEST]

# After its source's position, a cone has its least radius, and its slant's size and two parts.
_RADIUS, _DRIFT, _SLANT = 3, 4, 5
_APEX = _ORIGIN / (_LAST_GAP + _ORIGIN)  # the jet's width at its source, over the least width

PREDICTIONS = 64  # that are kept to judge samples by: more than a window holds scores
_SLOTS, _SLOT_TIME = 128, 0.009  # a ring's places and their spacing, s: a window and a delay

WAKE = np.dtype(
    [
        ("size", "f8"),  # relative to a Crazyflie
        ("sensitive", "?"),  # its learner is told of its neighbours
        ("usual_edge", "f8"),  # m/s^2, the recent mean of `_edge`
        ("met_at", "f8"),  # s, when it was last under another
        ("sampled", "f8", (FEATURES,)),  # as the newest sample's window saw them
        ("absorbed", "f8", (FEATURES,)),  # as the bias term holds them
        ("residual", "f8", (FEATURES,)),  # scratch: what it does not hold
        # A ring of the features that were predicted for each moment.
        ("count", "i8"),
        ("time", "f8", (_SLOTS,)),
        ("features", "f8", (_SLOTS, FEATURES)),
        # As the bias term held them at each score. The last row stays zero, for before any.
        ("past_absorbed", "f8", (PREDICTIONS + 1, FEATURES)),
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
def wake_peak(gap: float, least_gap: float) -> float:
    """The acceleration, m/s^2, of a Crazyflie straight under one that hovers `gap` m above it."""
    return _PEAK * min((_PEAK_GAP + _ORIGIN) / (gap + _ORIGIN), 1.0, gap / least_gap - 1)


@jitable
def wake_width(gap: float) -> float:
    """The deviation of that force's Gaussian profile, m."""
    return _WIDTH * max(1.0, (gap + _ORIGIN) / (_LAST_GAP + _ORIGIN))


@kernel
def _sense(
    wakes: Records,
    time: float,
    at: Motion,
    axis: Floats,
    blowing: Bools,
    packed: Packed[WakeTuning],
) -> None:
    (position, velocity), tuning = at, packed[0]
    # Each wake lies within a cone. Few drones are in one, and this test of all pairs uses SIMD.
    cones, within = np.empty((7, len(wakes))), np.empty(len(wakes), np.bool_)
    sources = np.empty(len(wakes), np.int64)
    edge = 4 * _WIDTH * math.sqrt(tuning.cutoff)
    flare = edge / (_LAST_GAP + _ORIGIN)
    for j in range(len(wakes)):
        blows = blowing[j] and axis[j, 2] > tuning.least_upright
        for k in range(2):
            cones[k, j] = position[j, k]
            cones[_SLANT + k, j] = velocity[j, k] / _AIR_SPEED + axis[j, k] / axis[j, 2]
        cones[2, j], cones[_RADIUS, j] = position[j, 2] if blows else np.nan, edge * wakes[j].size
        cones[_DRIFT, j] = math.sqrt(cones[_SLANT, j] ** 2 + cones[_SLANT + 1, j] ** 2)
    top = position[:, 2].max()
    for i in range(len(wakes)):
        wake = wakes[i]
        if wake.count < 2 or time - wake.time[(wake.count - 2) % _SLOTS] >= _SLOT_TIME:
            wake.count += 1
        slot = (wake.count - 1) % _SLOTS
        wake.time[slot] = time
        for k in range(FEATURES):
            wake.features[slot, k] = 0.0
        if not wake.sensitive or position[i, 2] + tuning.least_gap >= top:
            continue
        here, least_gap = row(position, i), tuning.least_gap
        for j in range(len(wakes)):
            x, y, drop = cones[0, j] - here[0], cones[1, j] - here[1], cones[2, j] - here[2]
            radius = cones[_RADIUS, j]
            radius = max(radius, _APEX * radius + flare * drop) + cones[_DRIFT, j] * drop
            within[j] = (drop > least_gap) & (x * x + y * y < radius * radius)
        count = 0
        for j in range(len(wakes)):  # a branch here would often be mispredicted
            sources[count], count = j, count + within[j]
        for j in sources[:count]:
            size, drop = wakes[j].size, position[j, 2] - position[i, 2]
            gap = drop / size
            if not tuning.least_gap < gap < tuning.reach:
                continue
            # Pressure grows with the source's size, and area per mass falls with the target's.
            peak = wake_peak(gap, tuning.least_gap) * size / wake.size
            widest = 4 * wake_width(gap) * size
            x, y = position[i, 0] - position[j, 0], position[i, 1] - position[j, 1]
            for first in (0, 3):
                spread = (x * x + y * y) / widest**2
                if spread < tuning.cutoff:
                    wake.met_at, shape = time, math.exp(-spread / 2)
                    for k in range(3):
                        wake.features[slot, first + _WIDEST - k] += peak * shape
                        shape = (shape * shape) ** 2
                x, y = x + drop * cones[_SLANT, j], y + drop * cones[_SLANT + 1, j]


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
    """The force at a wake's edge, m/s^2: zero on its axis, and far from it."""
    return features[_WIDEST] - features[_NARROWEST]


@jitable
def residual_wake(
    wake: Record, weights: Record, features: Floats, absorbed: Floats, tuning: WakeTuning
) -> tuple[float, float]:
    """The downwash that the bias term has not `absorbed`: its mean along z and deviation, m/s^2."""
    mean, residual = 0.0, wake.residual
    variance = (tuning.wander * max(_edge(features) - wake.usual_edge, 0.0)) ** 2
    for k in range(FEATURES):
        residual[k] = features[k] - absorbed[k]
    for k in range(FEATURES):
        if residual[k] == 0:  # as for most drones, most of the time
            continue
        mean -= weights.expected[k] * residual[k]
        for other in range(FEATURES):
            variance += residual[k] * weights.covariance[k, other] * residual[other]
    return mean, math.sqrt(max(variance, 0.0))


@jitable
def residual_wake_now(wake: Record, weights: Record, tuning: WakeTuning) -> tuple[float, float]:
    features = wake.features[(wake.count - 1) % _SLOTS]
    return residual_wake(wake, weights, features, wake.absorbed, tuning)


@jitable
def take_evidence(
    wake: Record, weights: Record, missed: float, share: float, tuning: WakeTuning
) -> None:
    """Add a sample that `missed` along z with no wake. Windows overlap, hence its `share`."""
    variance = tuning.noise**2
    for k in range(FEATURES):
        variance += (tuning.misfit * wake.residual[k]) ** 2
    for k in range(FEATURES):
        if wake.residual[k] == 0:
            continue
        gain = share * wake.residual[k] / variance
        weights.evidence[k] -= gain * missed
        for other in range(FEATURES):
            weights.information[k, other] += gain * wake.residual[other]


@jitable
def absorb(wake: Record, gain: float, slot: int, dt: float, tuning: WakeTuning) -> None:
    """Move `absorbed` as the bias term moved."""
    wake.usual_edge += (_edge(wake.sampled) - wake.usual_edge) * dt / tuning.settling
    for k in range(FEATURES):
        absorbed = wake.absorbed[k] + gain * (wake.sampled[k] - wake.absorbed[k])
        # Subnormal numbers are slow.
        wake.absorbed[k] = wake.past_absorbed[slot, k] = absorbed if absorbed > 1e-9 else 0.0


class Downwash:
    def __init__(
        self,
        masses: Sequence[float],
        sensitive: Sequence[bool],
        tuning: WakeTuning = LEARNER_TUNING.wake,
    ) -> None:
        self.wakes = np.zeros(len(masses), WAKE)
        self.wakes["size"], self.wakes["sensitive"] = np.cbrt(np.divide(masses, _MASS)), sensitive
        self.wakes["met_at"] = -math.inf
        self._new_wakes, self._tuning, self._packed = self.wakes.copy(), tuning, packed(tuning)
        self.weights = np.zeros(1, WEIGHTS)
        self._information, self._evidence = np.zeros((FEATURES, FEATURES)), np.zeros(FEATURES)
        self._fitted_at = -math.inf
        self._solve()

    def reset(self, drones: Bools) -> None:
        """Forget the wakes that these drones met. The weights are the swarm's, and stay."""
        self.wakes[drones] = self._new_wakes[drones]

    def sense(self, time: float, at: Motion, axis: Floats, blowing: Bools) -> None:
        """Take where all drones will be at `time`, their thrust axes, and whose motors run."""
        _sense(self.wakes, time, at, axis, blowing, self._packed)

    def refit(self, now: float, period: float) -> None:
        """Fit the weights to evidence that is a `period` old, and so overlaps no later sample."""
        if now - self._fitted_at < period:
            return
        self._fitted_at, weights = now, self.weights[0]
        if self._information.any():
            self._solve()
        kept = math.exp(-period / self._tuning.memory)
        self._information = kept * self._information + weights["information"]
        self._evidence = kept * self._evidence + weights["evidence"]
        weights["information"], weights["evidence"] = 0.0, 0.0

    def _solve(self) -> None:
        """w = w0 + (P0^-1 + A)^-1 (b - A w0)."""
        even, tuning = np.full((FEATURES, FEATURES), 1 / FEATURES), self._tuning
        prior = (np.eye(FEATURES) - even) / tuning.shape_std**2
        prior += FEATURES * even / tuning.peak_std**2
        covariance = np.linalg.inv(prior + self._information)
        missed = self._evidence - self._information @ _PRIOR
        self.weights["expected"] = _PRIOR + covariance @ missed
        self.weights["covariance"] = covariance + tuning.misfit**2 * np.eye(FEATURES)
