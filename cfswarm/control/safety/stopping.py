"""What two bodies must do to stay on their sides of a plane. docs/method.md has the proof.

Everything is taken along the plane's unit normal, which points from the second body to the first,
so that more is safer.
"""

import math
from typing import NamedTuple

from cfswarm.control.geometry import Vector, dot, minus, norm, scaled
from cfswarm.control.safety.hocbf import phi2, robustness_margin
from cfswarm.core.compiled import Record, jitable

RESERVE = 0.1  # share of its authority that a body may hold back, and still count as braking
LEAST_BRAKING = 0.25  # share that must be left after the errors, or nothing can be promised
_PLANNED_BRAKING = 0.65  # share that the gains' barrier counts on, so that it acts first

Gains = tuple[float, float]  # l1 and l2, 1/s


class Encounter(NamedTuple):
    gap: float  # m
    rate: float  # m/s
    acceleration: float  # m/s^2, counting no channel beyond its limit
    excess: float  # m/s^2 that this leaves out
    committed: float  # m/s that the lags will still add to `rate`
    position_error: float  # m
    velocity_error: float  # m/s
    bound: float  # m/s^2
    most: float  # U, m/s^2: the largest input
    least: float  # m/s^2: the smallest
    authority: float  # m/s^2 of `most` that is the bodies' own doing
    lag: float  # tau, s: the longest
    lead: float  # m/s: each channel's range of input, times how much shorter its lag is


@jitable
def _channels(body: Record, normal: Vector, lag: float) -> tuple[float, float, float, float, float]:
    """One body's `authority`, the same the other way, `excess`, `committed` and `lead`."""
    x, y, z = normal
    level = body.sideways * math.sqrt(x * x + y * y)
    ahead, back = (z * body.up, z * body.down) if z > 0 else (-z * body.down, -z * body.up)
    now, neutral = body.acceleration, body.neutral
    excess = max(x * (now[0] - neutral[0]) + y * (now[1] - neutral[1]) - level, 0.0)
    excess += max(z * (now[2] - neutral[2]) - ahead, 0.0)
    committed = body.lag[0] * (x * now[0] + y * now[1]) + body.lag[2] * z * now[2]
    lead = 2 * level * (lag - body.lag[0]) + (ahead + back) * (lag - body.lag[2])
    return level + ahead, level + back, excess, committed, lead


@jitable
def encounter(first: Record, second: Record, normal: Vector, extent: float) -> Encounter:
    """The bodies touch when their centres are `extent` m apart along the normal."""
    lag = max(first.lag[0], first.lag[2], second.lag[0], second.lag[2])
    one, other = _channels(first, normal, lag), _channels(second, scaled(-1.0, normal), lag)
    authority, back, excess = one[0] + other[0], one[1] + other[1], one[2] + other[2]
    neutral = dot(normal, minus(first.neutral, second.neutral))
    return Encounter(
        gap=dot(normal, minus(first.position, second.position)) - extent,
        rate=dot(normal, minus(first.velocity, second.velocity)),
        acceleration=dot(normal, minus(first.acceleration, second.acceleration)) - excess,
        excess=excess,
        committed=one[3] + other[3],
        position_error=first.position_error + second.position_error,
        velocity_error=first.velocity_error + second.velocity_error,
        bound=robustness_margin(1.0, first.bound, second.bound),
        most=neutral + authority,
        least=neutral - back,
        authority=authority,
        lag=lag,
        lead=one[4] + other[4],
    )


@jitable
def spare_speed(e: Encounter, bound: float, period: float) -> float:
    """s = y + sqrt(2 A q), m/s: how much faster they could close, and still surely stop.

    It is -inf if no speed would do.
    """
    push = bound + RESERVE * e.authority
    gap, rate = e.gap - e.position_error - period * e.lead, e.rate - e.velocity_error
    q, y = gap + e.lag * rate, rate + e.lag * (e.acceleration - push)
    if gap < 0 or q < 0 or e.most < push:
        return -math.inf
    return y + math.sqrt(2 * (e.most - push) * q)


@jitable
def might_stop(e: Encounter) -> bool:
    """False only if they cannot stop even with no lag, and with every error in their favour."""
    gap, closing = e.gap + e.position_error, max(-e.rate - e.velocity_error, 0.0)
    return gap >= 0 and closing**2 <= 2 * max(e.most + e.excess, 0.0) * gap


@jitable
def planned_braking(e: Encounter) -> float:
    """m/s^2, never zero."""
    return max(_PLANNED_BRAKING * max(e.most, e.authority / 2), 1e-3)


@jitable
def clearance(e: Encounter, period: float) -> float:
    """The gap, m, at which bodies at rest and with no disturbance need no braking yet."""
    full = (1 - RESERVE) * e.authority
    speed = e.velocity_error + e.lag * RESERVE * e.authority + period * full
    braking = speed**2 / (2 * max(full, 1.0))
    return e.position_error + period * e.lead + e.lag * e.velocity_error + braking


@jitable
def gains_floor(e: Encounter, gains: Gains, period: float) -> float:
    """The least input, m/s^2, for phi_2 >= 0 on the gap one lag ahead, less the clearance.

    Far off, l1 h would allow more speed than braking can take away. There the speed allowed
    follows the braking curve that meets l1 h with the same slope.
    """
    l1, l2 = min(gains), max(gains)
    h, rate = e.gap + e.lag * e.rate - clearance(e, period), e.rate + e.committed
    braking = planned_braking(e)
    if h * l1 * l1 <= braking:
        return -phi2(h, rate, 0.0, gains)
    allowed = math.sqrt(2 * braking * h - (braking / l1) ** 2)
    return -braking / allowed * rate - l2 * (rate + allowed)


class Demand(NamedTuple):
    """Floors on the input, m/s^2, as in `Rows`."""

    floor: float
    margin: float
    stop: float


@jitable
def _floors(e: Encounter, soft: float, bound: float, period: float) -> tuple[float, float]:
    full = e.most - RESERVE * e.authority
    spare = spare_speed(e, bound, period)
    stop, floor = full - max(spare, 0.0) / period, soft + bound
    if full - bound >= LEAST_BRAKING * e.authority and might_stop(e):
        floor = max(min(floor, full), stop)
    return floor, stop if spare >= 0 else math.inf


@jitable
def demand(e: Encounter, gains: Gains, period: float, robust: bool) -> Demand:
    """While they might still stop, no floor is above what braking gives."""
    soft = gains_floor(e, gains, period)
    floor, plain_stop = _floors(e, soft, 0.0, period)
    tight, stop = _floors(e, soft, e.bound, period)
    return Demand(floor, max(tight - floor, 0.0), stop if robust else plain_stop)


@jitable
def reach(body: Record, speed: float, lag: float, gains: Gains, period: float) -> float:
    """Two bodies whose level gap exceeds the sum of their reaches, m, may take any input.

    It bounds one body's part in `demand` along a level normal, and is convex in `speed`, which is
    that body's part of the speed at which they close. `lag` is the swarm's longest.
    """
    l1, l2 = min(gains), max(gains)
    drift = norm((body.neutral[0], body.neutral[1], 0.0))
    push, most = body.bound + RESERVE * body.sideways, body.sideways - drift
    if body.sideways == 0 and speed + body.velocity_error + body.bound + drift == 0:
        # It stands on the floor. The other's reach holds the braking, but for its own push.
        return body.position_error
    if most - push <= LEAST_BRAKING * body.sideways:
        return math.inf
    closing = speed + body.velocity_error + lag * (norm(body.acceleration) + push)
    closing += 2 * period * body.sideways
    allowed = closing + (l1 * closing + body.sideways + drift + body.bound) / l2
    braking = min(most - push, _PLANNED_BRAKING * most)
    ahead = lag * (speed + body.velocity_error) + 2 * period * body.sideways * (lag - body.lag[0])
    curve = (allowed**2 + closing**2) / (2 * braking) + most / (2 * l1 * l1)
    return body.position_error + ahead + curve
