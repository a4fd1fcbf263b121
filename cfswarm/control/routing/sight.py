"""How much room a point or a straight way has among the obstacles. All lengths are in m."""

from cfswarm.control.geometry import Vector, dot, hypot, minus, obstacle_gap, plus, scaled
from cfswarm.core.compiled import Record, Records, jitable

_FINE = 1e-3


@jitable
def between(a: Vector, b: Vector, share: float) -> Vector:
    return plus(a, scaled(share, minus(b, a)))


@jitable
def _is_far(obstacle: Record, point: Vector, reach: float) -> bool:
    """A quick test, which may miss some that are."""
    x, y = point[0] - obstacle.center[0], point[1] - obstacle.center[1]
    reach += obstacle.radius + obstacle.half[0] + obstacle.half[1]
    return x * x + y * y > reach * reach


@jitable
def gap_at(obstacles: Records, point: Vector, enough: float) -> float:
    """The distance to the nearest surface, or `enough` if that is less."""
    for obstacle in obstacles:
        if not _is_far(obstacle, point, max(enough, 0.0)):
            enough = min(enough, obstacle_gap(obstacle, point)[0])
    return enough


@jitable
def push_out(obstacles: Records, point: Vector, room: float) -> Vector:
    """The mean of the moves that take a point `room` from each obstacle that is nearer.

    Between two, that leads to the middle. It is a step of Cimmino's method.
    """
    total, count = (0.0, 0.0, 0.0), 0
    for obstacle in obstacles:
        if not _is_far(obstacle, point, room):
            gap, normal = obstacle_gap(obstacle, point)
            if gap < room - _FINE:
                total, count = plus(total, scaled(room - gap, normal)), count + 1
    return scaled(1 / max(count, 1), total)


@jitable
def nearest_pass(obstacle: Record, a: Vector, b: Vector, enough: float) -> float:
    """The least gap on the way from a to b. It is `enough` if it is more, or if it is at an end:
    what a drone only leaves or comes to is not in its way.

    The gap is convex along the way, so the tangents from both sides close in on it from below.
    """
    way = minus(b, a)
    before, normal = obstacle_gap(obstacle, a)
    falling = dot(normal, way)
    if falling > -_FINE or before + falling >= enough:
        return enough
    after, normal = obstacle_gap(obstacle, b)
    rising = dot(normal, way)
    if rising < _FINE:
        return enough
    early, late, gap = 0.0, 1.0, enough
    for _ in range(16):
        share = (after - before + falling * early - rising * late) / (falling - rising)
        bound = before + falling * (share - early)
        if bound >= enough:
            return enough
        gap, normal = obstacle_gap(obstacle, between(a, b, share))
        slope = dot(normal, way)
        if gap - bound < _FINE or slope == 0:
            break
        if slope < 0:
            early, before, falling = share, gap, slope
        else:
            late, after, rising = share, gap, slope
    return min(gap, enough)


@jitable
def passing_gap(obstacles: Records, a: Vector, b: Vector, enough: float) -> float:
    """The least `nearest_pass` of all."""
    middle, half = between(a, b, 0.5), hypot(b[0] - a[0], b[1] - a[1]) / 2
    for obstacle in obstacles:
        if not _is_far(obstacle, middle, half + max(enough, 0.0)):
            enough = nearest_pass(obstacle, a, b, enough)
    return enough


@jitable
def can_reach(obstacles: Records, a: Vector, b: Vector, least: float) -> bool:
    """Whether b, and the straight way to it, keep `least` from every surface."""
    return gap_at(obstacles, b, least) >= least and passing_gap(obstacles, a, b, least) >= least
