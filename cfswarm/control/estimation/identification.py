"""Finds each drone's heading and the loop's delay from positions and setpoints alone.

With horizontal vectors as complex numbers, a drone accelerates by

    a(t) = c g tilt_world(t - d) + f(t) - drag v(t)

where the disturbance f wanders, c turns by the heading at the start, and d is the delay.
One Kalman filter whitens the measured position, and copies of it whiten the response to the tilt at
each of `DELAYS`. What is left is a linear regression for c, whose angle has a von Mises posterior.
The drones share one d. It cannot tell the radio's share from motion capture's, and the closed
loop does not care.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import DELAY_STEP, DELAYS
from cfswarm.control.estimation.kalman import COVARIANCE, pose_variance, update_covariance
from cfswarm.control.estimation.tuning import DelayTuning, EstimatorTuning, IdentifierTuning
from cfswarm.control.geometry import Vector, blend, clamp, squared, times
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable

_COUNT = len(DELAYS)
_WHITENER = np.dtype([("position", "c16"), ("velocity", "c16"), ("disturbance", "c16")])
IDENTIFIER = np.dtype(
    [
        ("time", "f8"),  # of the last position
        ("covariance", COVARIANCE),
        ("measured", _WHITENER),
        ("responses", _WHITENER, _COUNT),
        ("tilt_world", "c16", _COUNT),  # at `time`
        ("cross", "c16", _COUNT),  # sum of measured * conj(response) / variance
        ("mirror", "c16", _COUNT),  # the same for a world with a mirrored axis
        ("energy", "f8", _COUNT),  # sum of |response|^2 / variance
        ("activity", "f8"),  # recent mean of |response|^2 / variance, 1/s
        ("offset", "c16"),  # the last `heading_offset`
        ("nis", "f8"),  # recent normalised innovation squared, about 1 if the model holds
        ("adrift", "?"),
    ]
)
DELAY = np.dtype(
    [
        ("scores", "f8", _COUNT),  # log-likelihoods
        ("weights", "f8", _COUNT),  # probabilities
        ("likeliest", "i8"),
    ]
)


def prior_scores(tuning: DelayTuning) -> np.ndarray:
    """Log-likelihoods of `DELAYS`: the stated delay is the likeliest, and any is possible."""
    return -np.minimum(0.5 * (DELAYS / tuning.prior_deviation) ** 2, tuning.prior_depth)


@jitable
def _concentration(cross: complex, energy: float, tuning: IdentifierTuning) -> tuple[float, float]:
    """The concentration of the heading's posterior, and the log-likelihood over all headings."""
    size = math.sqrt(squared(cross))
    gain = clamp(size / (energy + 1e-9), tuning.least_gain, tuning.most_gain)
    kappa = gain * size
    return kappa, math.sqrt(kappa * kappa + 4) - gain * gain * energy / 2


@jitable
def _whiten(
    state: Record, position: complex, forcing: complex, drag: float, dt: float, gains: Vector
) -> complex:
    """The innovation of one step of the filter, under a known acceleration `forcing`."""
    gained = times(dt, forcing + state.disturbance - times(drag, state.velocity))
    expected = state.position + times(dt, state.velocity + times(0.5, gained))
    innovation = position - expected
    state.position = expected + times(gains[0], innovation)
    state.velocity += gained + times(gains[1], innovation)
    state.disturbance += times(gains[2], innovation)
    return innovation


@jitable
def _restart(fit: Record, drone: Record, flown: float, tuning: IdentifierTuning) -> None:
    c, measured = fit.covariance, fit.measured
    c.pv, c.pf, c.vf, measured.disturbance = 0.0, 0.0, 0.0, 0j
    if flown < tuning.lifting_time:
        c.vv, c.ff, measured.velocity = tuning.lifting_speed**2, tuning.lifting_disturbance**2, 0j
    else:
        c.vv, c.ff = tuning.flying_speed**2, tuning.flying_disturbance**2
        measured.velocity = complex(drone.velocity[0], drone.velocity[1])
    for j in range(_COUNT):
        response = fit.responses[j]
        response.position = response.velocity = response.disturbance = 0j


@jitable
def identify(
    drone: Record, parts: Record, delayed: Record, delay: Record, tunings: EstimatorTuning
) -> None:
    """Add the position that was just accepted to the regression. `delayed` led up to it."""
    fit, tuning = parts.identifier, tunings.identifier
    tilts, responses = delayed.tilt_world, delayed.response
    position = complex(parts.last_pose.position[0], parts.last_pose.position[1])
    variance = pose_variance(drone, parts.kalman, tunings.kalman)
    dt, flown, fit.time = drone.time - fit.time, drone.time - parts.lift_off.time, drone.time
    # A drone that was adrift has not flown the commands that the filters were given.
    resumed, fit.adrift = fit.adrift and drone.steered, not drone.steered
    if dt > tuning.longest_gap or resumed:
        _restart(fit, drone, flown, tuning)
        fit.measured.position, fit.covariance.pp = position, variance
        for j in range(_COUNT):
            fit.tilt_world[j] = tilts[j]
        return
    gains, variance = update_covariance(
        fit.covariance, dt, tuning.acceleration_noise, tuning.disturbance_walk, variance
    )
    innovation = _whiten(fit.measured, position, 0j, drone.drag[0], dt, gains)
    power, misfit, drag = 0.0, math.inf, drone.drag[0]
    for j in range(_COUNT):
        forcing, fit.tilt_world[j] = times(0.5 * GRAVITY, fit.tilt_world[j] + tilts[j]), tilts[j]
        response = responses[j] = -_whiten(fit.responses[j], 0j, forcing, drag, dt, gains)
        power = max(power, squared(response))
        misfit = min(misfit, squared(innovation - fit.offset * response))
    power, misfit = power / variance, misfit / variance
    fit.activity += (power - dt * fit.activity) / tunings.delay.activity_lag

    # A heading cannot jump. Motion that none near the known one explains is a push or a fault.
    expected = 2 + power * (tuning.model_error + tuning.heading_error * (1 - squared(fit.offset)))
    fit.nis += blend(dt, tuning.nis_lag) * (min(misfit / expected, tuning.largest_nis) - fit.nis)
    weight = drone.steered / variance / (1 + fit.nis**4)
    kappa = _concentration(fit.cross[delay.likeliest], fit.energy[delay.likeliest], tuning)[0]
    kept = 1 / (1 + tuning.heading_walk * dt * max(kappa, 1.0))
    excited = flown < tunings.delay.excited_time
    active = fit.activity > (tunings.delay.least_activity if excited else tunings.delay.manoeuvre)
    weighted, may_be_mirrored = times(weight, innovation), flown < tunings.heading.mirror_time
    for j in range(_COUNT):
        cross, energy, response = times(kept, fit.cross[j]), kept * fit.energy[j], responses[j]
        fit.cross[j] = cross + weighted * response.conjugate()
        fit.energy[j] = energy + weight * squared(response)
        if may_be_mirrored:
            fit.mirror[j] = times(kept, fit.mirror[j]) + weighted * response
        if active:
            after = _concentration(fit.cross[j], fit.energy[j], tuning)[1]
            delay.scores[j] += after - _concentration(cross, energy, tuning)[1]


@jitable
def heading_offset(fit: Record, delay: Record, tuning: IdentifierTuning) -> complex:
    """The mean of c / |c|: its angle is the heading less `turned`, and its size 1 when sure."""
    mean = 0j
    for j in range(_COUNT):
        if delay.weights[j] > 1e-3:
            kappa = _concentration(fit.cross[j], fit.energy[j], tuning)[0]
            resultant = kappa / (0.5 + math.sqrt(kappa * kappa + 2.25))  # I1 / I0
            size = math.sqrt(squared(fit.cross[j])) + 1e-12
            mean += times(delay.weights[j] * resultant / size, fit.cross[j])
    fit.offset = mean
    return mean


@jitable
def is_mirrored(fit: Record, delay: Record, noise_scale: float, tuning: IdentifierTuning) -> bool:
    """Whether a left-handed world explains the motion far better than any heading does."""
    j = delay.likeliest
    mirrored = _concentration(fit.mirror[j], fit.energy[j], tuning)[1]
    turned = max(_concentration(fit.cross[j], fit.energy[j], tuning)[1], 0.0)
    return mirrored > turned + tuning.mirror_odds * noise_scale**2


@jitable
def mirror_heading(fit: Record) -> None:
    """Swap the sums of the two worlds, since the tilts are mirrored from now on."""
    fit.time = -math.inf
    for j in range(_COUNT):
        fit.cross[j], fit.mirror[j] = fit.mirror[j], fit.cross[j]


@jitable
def anchor_heading(fit: Record, angle: float, dt: float, tuning: IdentifierTuning) -> None:
    """Turn the estimate by `angle` toward a trusted heading, which also keeps it sure."""
    growth = 1 + tuning.anchor_rate * dt if squared(fit.offset) < tuning.anchored else 1.0
    turn = cmath.rect(growth, angle)
    for j in range(_COUNT):
        fit.cross[j], fit.energy[j] = fit.cross[j] * turn, fit.energy[j] * growth


@jitable
def forget_heading(fit: Record) -> None:
    for j in range(_COUNT):
        fit.cross[j], fit.mirror[j], fit.energy[j] = 0j, 0j, 0.0


@jitable
def extra_delay(delay: Record, tuning: DelayTuning) -> float:
    """The delay in s beyond `control.delay` and `mocap.latency`. Renews the weights."""
    scores, best = delay.scores, 0
    for j in range(_COUNT):
        best = j if scores[j] > scores[best] else best
    top, earlier, later = scores[best], scores[max(best - 1, 0)], scores[min(best + 1, _COUNT - 1)]
    sharpness = top - (earlier + later) / 2
    total, scale = 0.0, min(tuning.sharpest / (sharpness + 1e-9), 1.0)
    for j in range(_COUNT):
        scores[j] = (scores[j] - top) * scale
        delay.weights[j] = math.exp(max(scores[j], -30.0))
        total += delay.weights[j]
    for j in range(_COUNT):
        delay.weights[j] /= total
    delay.likeliest = best
    peak = DELAYS[best] + DELAY_STEP * (later - earlier) / (4 * sharpness + 1e-9)
    return max(peak - tuning.ignored, 0.0)
