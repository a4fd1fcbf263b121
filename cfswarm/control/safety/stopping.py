"""What two bodies must do to stay on their sides of a plane. docs/method.md has the proof.

Everything is taken along the plane's unit normal, which points from the second body to the first,
so that more is safer.
"""

import math
from typing import NamedTuple

from cfswarm.control.geometry import Vector, dot, minus, norm, scaled
from cfswarm.control.safety.hocbf import phi2, robustness_margin
from cfswarm.control.safety.tuning import BarrierTuning
from cfswarm.core.compiled import Record, jitable

Gains = tuple[float, float]  # l1 and l2, 1/s


class Rules(NamedTuple):
    gains: Gains
    period: float  # s for which an input stands
    robust: bool
    tuning: BarrierTuning


class Encounter(NamedTuple):
    gap: float  # m
    rate: float  # m/s
    acceleration: float  # m/s^2, counting no channel beyond its limit
    excess: float  # m/s^2 that this leaves out
    pending_rate: float  # m/s that the lags will still add to `rate`
    position_error: float  # m
    velocity_error: float  # m/s
    bound: float  # m/s^2
    u_max: float  # U, m/s^2: the largest input
    u_min: float  # m/s^2: the smallest
    authority: float  # m/s^2 of `u_max` that is the bodies' own doing
    lag: float  # tau, s: the longest
    lag_mismatch: float  # m/s: each channel's range of input, times how much shorter its lag is


class _Channels(NamedTuple):
    """One body's parts of the `Encounter` fields of the same names."""

    authority: float
    backward: float  # its authority the other way
    excess: float
    pending_rate: float
    lag_mismatch: float


@jitable
def _channels(body: Record, normal: Vector, lag: float) -> _Channels:
    x, y, z = normal
    level = body.sideways * math.sqrt(x * x + y * y)
    ahead, back = (z * body.up, z * body.down) if z > 0 else (-z * body.down, -z * body.up)
    now, neutral = body.acceleration, body.neutral
    excess = max(x * (now[0] - neutral[0]) + y * (now[1] - neutral[1]) - level, 0.0)
    excess += max(z * (now[2] - neutral[2]) - ahead, 0.0)
    pending_rate = body.lag[0] * (x * now[0] + y * now[1]) + body.lag[2] * z * now[2]
    lag_mismatch = 2 * level * (lag - body.lag[0]) + (ahead + back) * (lag - body.lag[2])
    return _Channels(level + ahead, level + back, excess, pending_rate, lag_mismatch)


@jitable
def encounter(first: Record, second: Record, normal: Vector, extent: float) -> Encounter:
    """The bodies touch when their centres are `extent` m apart along the normal."""
    lag = max(first.lag[0], first.lag[2], second.lag[0], second.lag[2])
    one, other = _channels(first, normal, lag), _channels(second, scaled(-1.0, normal), lag)
    authority, excess = one.authority + other.authority, one.excess + other.excess
    neutral = dot(normal, minus(first.neutral, second.neutral))
    return Encounter(
        gap=dot(normal, minus(first.position, second.position)) - extent,
        rate=dot(normal, minus(first.velocity, second.velocity)),
        acceleration=dot(normal, minus(first.acceleration, second.acceleration)) - excess,
        excess=excess,
        pending_rate=one.pending_rate + other.pending_rate,
        position_error=first.position_error + second.position_error,
        velocity_error=first.velocity_error + second.velocity_error,
        bound=robustness_margin(1.0, first.bound, second.bound),
        u_max=neutral + authority,
        u_min=neutral - (one.backward + other.backward),
        authority=authority,
        lag=lag,
        lag_mismatch=one.lag_mismatch + other.lag_mismatch,
    )


@jitable
def spare_speed(e: Encounter, bound: float, rules: Rules) -> float:
    """s = y + sqrt(2 A q), m/s: how much faster they could close, and still surely stop.

    It is -inf if no speed would do.
    """
    push = bound + rules.tuning.reserve * e.authority
    gap, rate = e.gap - e.position_error - rules.period * e.lag_mismatch, e.rate - e.velocity_error
    q, y = gap + e.lag * rate, rate + e.lag * (e.acceleration - push)
    if gap < 0 or q < 0 or e.u_max < push:
        return -math.inf
    return y + math.sqrt(2 * (e.u_max - push) * q)


@jitable
def might_stop(e: Encounter) -> bool:
    """False only if they cannot stop even with no lag, and with every error in their favour."""
    gap, closing = e.gap + e.position_error, max(-e.rate - e.velocity_error, 0.0)
    return gap >= 0 and closing**2 <= 2 * max(e.u_max + e.excess, 0.0) * gap


@jitable
def planned_braking(e: Encounter, rules: Rules) -> float:
    """The deceleration that the gains' barrier counts on, m/s^2. It is never zero."""
    return max(rules.tuning.planned_braking * max(e.u_max, e.authority / 2), 1e-3)


@jitable
def clearance(e: Encounter, rules: Rules) -> float:
    """The gap, m, at which bodies at rest and with no disturbance need no braking yet."""
    full = (1 - rules.tuning.reserve) * e.authority
    speed = e.velocity_error + e.lag * rules.tuning.reserve * e.authority + rules.period * full
    braking = speed**2 / (2 * max(full, 1.0))
    return e.position_error + rules.period * e.lag_mismatch + e.lag * e.velocity_error + braking


@jitable
def gains_lower(e: Encounter, rules: Rules) -> float:
    """The least input, m/s^2, for phi_2 >= 0 on the gap one lag ahead, less the clearance.

    Far off, l1 h would allow more speed than braking can take away. There the speed allowed
    follows the braking curve that meets l1 h with the same slope.
    """
    l1, l2 = min(rules.gains), max(rules.gains)
    h, rate = e.gap + e.lag * e.rate - clearance(e, rules), e.rate + e.pending_rate
    braking = planned_braking(e, rules)
    if h * l1 * l1 <= braking:
        return -phi2(h, rate, 0.0, rules.gains)
    allowed = math.sqrt(2 * braking * h - (braking / l1) ** 2)
    return -braking / allowed * rate - l2 * (rate + allowed)


class Demand(NamedTuple):
    """Lower bounds on the input, m/s^2, as in `Rows`."""

    lower: float
    margin: float
    braking_lower: float


@jitable
def _lower_bounds(e: Encounter, soft: float, bound: float, rules: Rules) -> tuple[float, float]:
    full = e.u_max - rules.tuning.reserve * e.authority
    spare = spare_speed(e, bound, rules)
    stop, lower = full - max(spare, 0.0) / rules.period, soft + bound
    if full - bound >= rules.tuning.least_braking * e.authority and might_stop(e):
        lower = max(min(lower, full), stop)
    return lower, stop if spare >= 0 else math.inf


@jitable
def demand(e: Encounter, rules: Rules) -> Demand:
    """The row's bounds. While the bodies might still stop, they are capped at full braking, so
    that the row stays feasible."""
    soft = gains_lower(e, rules)
    lower, plain_stop = _lower_bounds(e, soft, 0.0, rules)
    tight, stop = _lower_bounds(e, soft, e.bound, rules)
    return Demand(lower, max(tight - lower, 0.0), stop if rules.robust else plain_stop)


@jitable
def reach(body: Record, speed: float, lag: float, rules: Rules) -> float:
    """Two bodies whose level gap exceeds the sum of their reaches, m, may take any input.

    It bounds one body's part in `demand` along a level normal, and is convex in `speed`, which is
    that body's part of the speed at which they close. `lag` is the swarm's longest.
    """
    l1, l2 = min(rules.gains), max(rules.gains)
    drift = norm((body.neutral[0], body.neutral[1], 0.0))
    push, most = body.bound + rules.tuning.reserve * body.sideways, body.sideways - drift
    if body.sideways == 0 and speed + body.velocity_error + body.bound + drift == 0:
        # It stands on the floor. The other's reach holds the braking, but for its own push.
        return body.position_error
    if most - push <= rules.tuning.least_braking * body.sideways:
        return math.inf
    closing = speed + body.velocity_error + lag * (norm(body.acceleration) + push)
    closing += 2 * rules.period * body.sideways
    allowed = closing + (l1 * closing + body.sideways + drift + body.bound) / l2
    braking = min(most - push, rules.tuning.planned_braking * most)
    ahead = lag * (speed + body.velocity_error) + 2 * rules.period * body.sideways * (
        lag - body.lag[0]
    )
    curve = (allowed**2 + closing**2) / (2 * braking) + most / (2 * l1 * l1)
    return body.position_error + ahead + curve
