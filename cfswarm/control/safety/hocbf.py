"""The high-order control barrier conditions, one function for each equation.

For a pair, p = p_i - p_j in m, v = v_i - v_j in m/s and a = a_i - a_j in m/s^2, each of shape (3,).

`thrust.thrust_rows` builds the paper's condition, phi_2 >= rho, from these. The default force
filter applies `phi2` to the gap across a plane, in `stopping.demand`.
"""

from cfswarm.control.geometry import Vector, dot
from cfswarm.core.compiled import jitable


@jitable
def phi2(h: float, h_dot: float, h_ddot: float, gains: tuple[float, float]) -> float:
    """phi_2 = h'' + (l1 + l2) h' + l1 l2 h, with gains in 1/s.

    While it is at least 0, so is h, provided that h and h' + l1 h were at least 0 to begin with.
    """
    l1, l2 = gains
    return h_ddot + (l1 + l2) * h_dot + l1 * l2 * h


@jitable
def pair_barrier(p: Vector, d_min: float) -> float:
    """h = |p|^2 - d_min^2, m^2."""
    return dot(p, p) - d_min * d_min


@jitable
def pair_barrier_rate(p: Vector, v: Vector) -> float:
    """h' = 2 p . v, m^2/s."""
    return 2 * dot(p, v)


@jitable
def pair_barrier_acceleration(p: Vector, v: Vector, a: Vector) -> float:
    """h'' = 2 |v|^2 + 2 p . a, m^2/s^2."""
    return 2 * dot(v, v) + 2 * dot(p, a)


@jitable
def robustness_margin(gradient: float, bound_i: float, bound_j: float) -> float:
    """rho = |dh/dp| (bound_i + bound_j): the most that bounded errors in a can take from h''.

    The bounds are in m/s^2. For the paper's h, `gradient` is 2 |p|.
    """
    return gradient * (bound_i + bound_j)
