"""The room that the force filter keeps beyond the separation. docs/method.md derives it.

The filter compiles these functions. Preflight and the planner call the same ones, which is why
this file loads no Numba.
"""

import math
from typing import NamedTuple

from cfswarm.control.safety.tuning import SAFETY, AuthorityTuning, BarrierTuning


class Braking(NamedTuple):
    """What limits the braking of a body along a normal. For two, all but `lag` are sums."""

    position_error: float  # m
    velocity_error: float  # m/s
    u_max: float  # U, m/s^2: the largest input
    authority: float  # m/s^2 of `u_max` that is the bodies' own doing
    lag: float  # tau, s: the longest
    lag_mismatch: float  # m/s: each channel's range of input, times how much shorter its lag is


def authority(
    max_lift: float, hover: float, max_slope: float, tuning: AuthorityTuning = SAFETY.authority
) -> tuple[float, float, float]:
    """How hard a drone can accelerate sideways, up and down, all at once, m/s^2.

    The lifts are thrust per unit mass. Height comes before tilt.
    """
    up = tuning.climb_share * (max_lift - hover)
    by_thrust = math.sqrt(max(max_lift**2 - (hover + up) ** 2, 0.0))
    sideways = max(min(tuning.least_lift * hover * max_slope, by_thrust), tuning.least_sideways)
    return sideways, up, (1 - tuning.least_lift) * hover


def predicted_errors(
    position_error: float, velocity_error: float, bound: float, span: float
) -> tuple[float, float]:
    """The errors, m and m/s, of an estimate that a model has carried on for `span` seconds."""
    grown = velocity_error + bound * span
    return position_error + (velocity_error + grown) * span / 2, grown


def planned_stop(limits: Braking, bound: float, tuning: BarrierTuning) -> tuple[float, float]:
    """The push R + b that a stop allows for, and the braking B that it counts on, m/s^2.

    A bound that leaves less than the least braking is allowed for only that far.
    """
    push, least = bound + tuning.reserve * limits.authority, tuning.least_braking * limits.authority
    braking = max((1 - tuning.headroom) * (limits.u_max - push), least)
    return min(push, max(limits.u_max - least, 0.0)), braking


def clearance(limits: Braking, bound: float, period: float, tuning: BarrierTuning) -> float:
    """The gap, m, at which bodies at rest need no braking yet."""
    push, braking = planned_stop(limits, bound, tuning)
    full = max(limits.u_max - tuning.reserve * limits.authority, 0.0)
    speed = limits.velocity_error + limits.lag * push + period * full
    errors = limits.position_error + limits.lag * limits.velocity_error
    return errors + period * limits.lag_mismatch + speed**2 / (2 * max(braking, tuning.feeble))
