"""What two bodies must do to stay on their sides of a plane. docs/method.md has the proof.

Everything is taken along the plane's unit normal, which points from the second body to the first,
so that more is safer.
"""

import math
from typing import NamedTuple

from cfswarm.control.geometry import Vector, dot, minus, norm, scaled
from cfswarm.control.safety.hocbf import phi2
from cfswarm.control.safety.room import Braking, clearance, planned_stop, predicted_errors
from cfswarm.control.safety.tuning import BarrierTuning
from cfswarm.core.compiled import Record, jitable

for _shared in (clearance, planned_stop, predicted_errors):
    jitable(_shared)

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
    bound: float  # b, m/s^2
    u_min: float  # m/s^2: the smallest input
    limits: Braking


class _Channels(NamedTuple):
    """One body's parts of the `Encounter` and `Braking` fields of the same names."""

    authority: float
    backward: float  # its authority the other way
    excess: float
    pending_rate: float
    lag_mismatch: float
    bound: float
    position_error: float
    velocity_error: float


@jitable
def _channels(body: Record, normal: Vector, lag: float) -> _Channels:
    x, y, z = normal
    across = math.sqrt(x * x + y * y)
    level, bound = body.sideways * across, body.level_bound * across + body.vertical_bound * abs(z)
    ahead, back = (z * body.up, z * body.down) if z > 0 else (-z * body.down, -z * body.up)
    now, neutral = body.acceleration, body.neutral
    excess = max(x * (now[0] - neutral[0]) + y * (now[1] - neutral[1]) - level, 0.0)
    excess += max(z * (now[2] - neutral[2]) - ahead, 0.0)
    pending_rate = body.lag[0] * (x * now[0] + y * now[1]) + body.lag[2] * z * now[2]
    mismatch = 2 * level * (lag - body.lag[0]) + (ahead + back) * (lag - body.lag[2])
    e_p, e_v = predicted_errors(body.position_error, body.velocity_error, bound, body.horizon)
    return _Channels(level + ahead, level + back, excess, pending_rate, mismatch, bound, e_p, e_v)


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
        bound=one.bound + other.bound,
        u_min=neutral - (one.backward + other.backward),
        limits=Braking(
            position_error=one.position_error + other.position_error,
            velocity_error=one.velocity_error + other.velocity_error,
            u_max=neutral + authority,
            authority=authority,
            lag=lag,
            lag_mismatch=one.lag_mismatch + other.lag_mismatch,
        ),
    )


@jitable
def spare_speed(e: Encounter, push: float, braking: float, period: float) -> float:
    """s = y + sqrt(2 B q), m/s: how much faster they could close, and still surely stop.

    `push` is R + b and `braking` is B, m/s^2. It is -inf if no speed would do.
    """
    own = e.limits
    gap, rate = e.gap - own.position_error - period * own.lag_mismatch, e.rate - own.velocity_error
    q, y = gap + own.lag * rate, rate + own.lag * (e.acceleration - push)
    if gap < 0 or q < 0 or braking < 0:
        return -math.inf
    return y + math.sqrt(2 * braking * q)


@jitable
def might_stop(e: Encounter) -> bool:
    """False only if they cannot stop even with no lag, and with every error in their favour."""
    gap, closing = e.gap + e.limits.position_error, max(-e.rate - e.limits.velocity_error, 0.0)
    return gap >= 0 and closing**2 <= 2 * max(e.limits.u_max + e.excess, 0.0) * gap


@jitable
def gentle_braking(e: Encounter, bound: float, rules: Rules) -> float:
    """The deceleration that the gains' barrier counts on, m/s^2. It is never zero."""
    return max(rules.tuning.gentle * planned_stop(e.limits, bound, rules.tuning)[1], 1e-3)


@jitable
def gains_lower(e: Encounter, bound: float, rules: Rules) -> float:
    """The least input, m/s^2, for phi_2 >= 0 on the gap one lag ahead, less the clearance.

    Far off, l1 h would allow more speed than braking can take away. There the speed allowed
    follows the braking curve that meets l1 h with the same slope.
    """
    l1, l2 = min(rules.gains), max(rules.gains)
    h = e.gap + e.limits.lag * e.rate - clearance(e.limits, bound, rules.period, rules.tuning)
    rate, braking = e.rate + e.pending_rate, gentle_braking(e, bound, rules)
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
def _lower_bounds(e: Encounter, bound: float, rules: Rules) -> tuple[float, float]:
    """What the row asks for, and what the guarantee needs, under this bound."""
    reserve = rules.tuning.reserve * e.limits.authority
    full, (push, braking) = e.limits.u_max - reserve, planned_stop(e.limits, bound, rules.tuning)
    spare, lower = spare_speed(e, push, braking, rules.period), gains_lower(e, bound, rules)
    if lower < rules.tuning.slight * e.u_min:
        lower = min(lower, e.u_min)  # the gains' barrier is not near enough to act
    if might_stop(e):
        lower = max(min(lower, full), full - max(spare, 0.0) / rules.period)
    if full - bound < braking:  # the plan counts on more than the bound leaves
        spare = spare_speed(e, bound + reserve, full - bound, rules.period)
    return lower, full - spare / rules.period if spare >= 0 else math.inf


@jitable
def demand(e: Encounter, rules: Rules) -> Demand:
    """The row's bounds. While the bodies might still stop, they are capped at full braking, so
    that the row stays feasible."""
    tight, stop = _lower_bounds(e, e.bound, rules)
    if max(tight, stop) <= e.u_min:  # every input meets it, with the margin or without
        return Demand(tight, 0.0, stop)
    lower, plain_stop = _lower_bounds(e, 0.0, rules)
    return Demand(lower, max(tight - lower, 0.0), stop if rules.robust else plain_stop)


@jitable
def reach(body: Record, speed: float, lag: float, rules: Rules) -> float:
    """Two bodies whose level gap exceeds the sum of their reaches, m, may take any input.

    It bounds one body's part in `demand` along a level normal, and is convex in `speed`, which is
    that body's part of the speed at which they close. `lag` is the swarm's longest.
    """
    l1, l2, tuning = min(rules.gains), max(rules.gains), rules.tuning
    drift, bound = norm((body.neutral[0], body.neutral[1], 0.0)), body.level_bound
    e_p, e_v = predicted_errors(body.position_error, body.velocity_error, bound, body.horizon)
    push, most = bound + tuning.reserve * body.sideways, body.sideways + drift
    if most + speed + e_v + bound == 0:
        # It stands on the floor. The other's reach holds the braking, but for its own push.
        return e_p
    left = body.sideways - drift - push
    if left <= tuning.least_braking * body.sideways:
        return math.inf
    braking, sampling = (1 - tuning.headroom) * left, 2 * rules.period * most
    pending = lag * norm(body.acceleration)
    doubt = e_v + pending + lag * push + sampling  # m/s that the stop allows for
    stop = (speed + doubt) ** 2 / (2 * braking)
    hardest = tuning.gentle * max(1 - tuning.headroom, tuning.least_braking) * most
    allowed = speed + pending + (tuning.slight * most + hardest) / l2
    gains = (allowed**2 / tuning.gentle + doubt**2) / (2 * braking) + hardest / (2 * l1 * l1)
    return e_p + lag * (speed + e_v) + sampling * (lag - body.lag[0]) + max(stop, gains)
