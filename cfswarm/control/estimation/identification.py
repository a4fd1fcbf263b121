"""Finds each drone's heading and the loop's delay from positions and setpoints alone.

With horizontal vectors as complex numbers, a drone accelerates by

    a(t) = c g push(t - d) + f(t) - drag v(t)

where f wanders, c turns the frame that the nose began in into the world's, and d is the delay.
One Kalman filter whitens the measured position, and copies of it whiten the response to `push` at
each of `DELAYS`. What is left is a linear regression for c, whose angle has a von Mises posterior.
The drones share one d. It cannot tell the radio's share from motion capture's, and the closed
loop does not care.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import DELAY_STEP, DELAYS
from cfswarm.control.estimation.kalman import COVARIANCE, update_covariance
from cfswarm.control.geometry import Vector, blend, clamp
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable

_COUNT = len(DELAYS)
_WHITENER = np.dtype([("position", "c16"), ("velocity", "c16"), ("force", "c16")])
IDENTIFIER = np.dtype(
    [
        ("time", "f8"),  # of the last position
        ("covariance", COVARIANCE),
        ("measured", _WHITENER),
        ("responses", _WHITENER, _COUNT),
        ("push", "c16", _COUNT),  # at `time`
        ("response", "c16", _COUNT),  # whitened, at `time`
        ("cross", "c16", _COUNT),  # sum of measured * conj(response) / variance
        ("mirror", "c16", _COUNT),  # the same for a world with a mirrored axis
        ("energy", "f8", _COUNT),  # sum of |response|^2 / variance
        ("activity", "f8"),  # recent mean of |response|^2 / variance, 1/s
        ("offset", "c16"),  # the last `heading_offset`
        ("surprise", "f8"),  # recent squared misfit, over the expected
    ]
)
DELAY = np.dtype(
    [
        ("scores", "f8", _COUNT),  # log-likelihoods
        ("weights", "f8", _COUNT),  # probabilities
        ("likeliest", "i8"),
    ]
)

_WHITE = 0.001  # (m/s^2)^2 s
_WALK = 0.2  # (m/s^2)^2 / s
_GAINS = (0.6, 1.4)  # |c|: how far a drone's tilt response may be from its airframe file's
_HEADING_WALK = math.radians(4) ** 2  # rad^2/s, as the onboard yaw drifts
_LONGEST_GAP = 0.12  # s; after a longer one the whitening starts again
# Setpoints that only mirror the gusts would mislead about the delay. So it is learned while the
# heading is being excited, and in manoeuvres.
_EXCITED_TIME = 2.5  # s after lift-off
_LEAST_ACTIVITY, _MANOEUVRE = 4.0, 150.0  # 1/s
_MIRROR_ODDS = 5.0  # log-likelihood
_SURPRISE_LAG = 0.04  # s
_LIFTING = 0.15  # s after lift-off in which a drone has hardly moved
_SHARPEST = 10.0  # log-likelihood between neighbouring delays; older evidence gives way
# The firmware's PID answers this much later than a first-order lag. That is no delay of thrust.
_IGNORED = 0.03  # s


def prior_scores() -> np.ndarray:
    """The stated delay is the likeliest, and any other is possible."""
    return -np.minimum(0.5 * (DELAYS / 0.04) ** 2, 2.5)


@jitable
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@jitable
def _concentration(cross: complex, energy: float) -> tuple[float, float]:
    """kappa of the heading's posterior, and the log-likelihood over all headings."""
    size = math.sqrt(_square(cross))
    gain = clamp(size / (energy + 1e-9), _GAINS[0], _GAINS[1])
    kappa = gain * size
    return kappa, math.sqrt(kappa * kappa + 4) - gain * gain * energy / 2


@jitable
def _whiten(
    state: Record, seen: complex, push: complex, drag: float, dt: float, gains: Vector
) -> complex:
    """One step of the filter. Returns the innovation."""
    acceleration = push + state.force - drag * state.velocity
    state.position += (state.velocity + 0.5 * dt * acceleration) * dt
    innovation = seen - state.position
    state.position += gains[0] * innovation
    state.velocity += dt * acceleration + gains[1] * innovation
    state.force += gains[2] * innovation
    return innovation


@jitable
def _restart(own: Record, drone: Record, seen: complex, variance: float, lifting: bool) -> None:
    c, measured = own.covariance, own.measured
    c.pp, c.pv, c.pf, c.vf = variance, 0.0, 0.0, 0.0
    c.vv, c.ff = (0.1**2, 0.5**2) if lifting else (1.0, 2.0**2)
    measured.position, measured.force = seen, 0j
    measured.velocity = 0j if lifting else complex(drone.velocity[0], drone.velocity[1])
    for j in range(_COUNT):
        response = own.responses[j]
        response.position = response.velocity = response.force = 0j


@jitable
def identify(
    own: Record,
    delay: Record,
    drone: Record,
    delayed: Record,
    position: Vector,
    variance: float,
    flown: float,
    steered: bool,
) -> None:
    """Take a position of this `variance`, at `drone.time`, `flown` s after lift-off."""
    seen, dt = complex(position[0], position[1]), drone.time - own.time
    own.time = drone.time
    if dt > _LONGEST_GAP:
        _restart(own, drone, seen, variance, flown < _LIFTING)
        for j in range(_COUNT):
            own.push[j] = delayed.push[j]
        return
    gains, spread = update_covariance(own.covariance, dt, _WHITE, _WALK, variance)
    innovation = _whiten(own.measured, seen, 0j, drone.drag[0], dt, gains)
    most, least = 0.0, math.inf
    for j in range(_COUNT):
        push, own.push[j] = 0.5 * GRAVITY * (own.push[j] + delayed.push[j]), delayed.push[j]
        own.response[j] = -_whiten(own.responses[j], 0j, push, drone.drag[0], dt, gains)
        most = max(most, _square(own.response[j]) / spread)
        least = min(least, _square(innovation - own.offset * own.response[j]) / spread)
    own.activity += (most - dt * own.activity) / 0.2

    # A heading cannot jump. Motion that none near the known one explains is a push or a fault.
    expected = 2 + most * (0.1 + 1.5 * (1 - _square(own.offset)))
    own.surprise += blend(dt, _SURPRISE_LAG) * (min(least / expected, 50.0) - own.surprise)
    weight = steered / spread / (1 + own.surprise**4)
    kappa = _concentration(own.cross[delay.likeliest], own.energy[delay.likeliest])[0]
    kept = 1 / (1 + _HEADING_WALK * dt * max(kappa, 1.0))
    active = own.activity > (_LEAST_ACTIVITY if flown < _EXCITED_TIME else _MANOEUVRE)
    for j in range(_COUNT):
        cross, energy = kept * own.cross[j], kept * own.energy[j]
        own.cross[j] = cross + weight * innovation * own.response[j].conjugate()
        own.mirror[j] = kept * own.mirror[j] + weight * innovation * own.response[j]
        own.energy[j] = energy + weight * _square(own.response[j])
        if active:
            after = _concentration(own.cross[j], own.energy[j])[1]
            delay.scores[j] += after - _concentration(cross, energy)[1]


@jitable
def heading_offset(own: Record, delay: Record) -> complex:
    """The mean of c / |c|: its angle is the heading less `turned`, and its size 1 when sure."""
    mean = 0j
    for j in range(_COUNT):
        if delay.weights[j] > 1e-3:
            kappa = _concentration(own.cross[j], own.energy[j])[0]
            resultant = kappa / (0.5 + math.sqrt(kappa * kappa + 2.25))  # I1 / I0
            mean += own.cross[j] * (
                delay.weights[j] * resultant / (math.sqrt(_square(own.cross[j])) + 1e-12)
            )
    own.offset = mean
    return mean


@jitable
def is_mirrored(own: Record, delay: Record, roughness: float) -> bool:
    """Whether a left-handed world explains the motion far better than any heading does."""
    j = delay.likeliest
    mirrored = _concentration(own.mirror[j], own.energy[j])[1]
    turned = max(_concentration(own.cross[j], own.energy[j])[1], 0.0)
    return mirrored > turned + _MIRROR_ODDS * roughness**2


@jitable
def mirror_heading(own: Record) -> None:
    """From now on the pushes are mirrored too."""
    own.time = -math.inf
    for j in range(_COUNT):
        own.cross[j], own.mirror[j] = own.mirror[j], own.cross[j]


@jitable
def anchor_heading(own: Record, angle: float, dt: float) -> None:
    """Turn the estimate by `angle` toward a trusted heading, which also keeps it sure."""
    growth = 1 + 2 * dt if _square(own.offset) < 0.99 else 1.0
    turn = cmath.rect(growth, angle)
    for j in range(_COUNT):
        own.cross[j], own.energy[j] = own.cross[j] * turn, own.energy[j] * growth


@jitable
def forget_heading(own: Record) -> None:
    for j in range(_COUNT):
        own.cross[j], own.mirror[j], own.energy[j] = 0j, 0j, 0.0


@jitable
def extra_delay(delay: Record) -> float:
    """Seconds beyond `control.delay` and `mocap.latency`. Renews the weights."""
    scores, best = delay.scores, 0
    for j in range(_COUNT):
        best = j if scores[j] > scores[best] else best
    top, earlier, later = scores[best], scores[max(best - 1, 0)], scores[min(best + 1, _COUNT - 1)]
    sharpness = top - (earlier + later) / 2
    total, scale = 0.0, min(_SHARPEST / (sharpness + 1e-9), 1.0)
    for j in range(_COUNT):
        scores[j] = (scores[j] - top) * scale
        delay.weights[j] = math.exp(max(scores[j], -30.0))
        total += delay.weights[j]
    for j in range(_COUNT):
        delay.weights[j] /= total
    delay.likeliest = best
    peak = DELAYS[best] + DELAY_STEP * (later - earlier) / (4 * sharpness + 1e-9)
    return max(peak - _IGNORED, 0.0)
