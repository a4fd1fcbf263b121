"""Two models of what a drone's wake does to the drones under it."""

import math

from cfswarm.core.compiled import Record, Records, jitable
from cfswarm_sim.plant.body import thrust_axis
from cfswarm_sim.plant.records import TRAIL_SLOTS

_ARM = 0.046  # m, of the Crazyflie that both are stated for; a larger source scales them up
_HOVER = 0.314  # N
_REACH = 4.0  # m

# `gaussian`, as measured in Neural-Swarm's logs (Shi, Hönig and others): 0.094 N at a gap of
# 0.28 m and 0.077 N at 0.39 m.
_PEAK = 0.094  # N
_PEAK_GAP = 0.28  # m
_WIDTH = 0.05  # m
_LAST_GAP = 0.45  # m; nothing was measured further down
# Further down it is taken for a round jet: it widens in proportion to the distance from a virtual
# origin, and its speed falls likewise. This origin meets the second measurement.
_ORIGIN = 0.218  # m above the source

# `jet`, the far field of a quadrotor as a turbulent round jet, with the constants of GADEN's model.
_INDUCED_SPEED = 4.3  # m/s in hover, from momentum theory
_DECAY_LENGTH = 10.11 * 2 * _ARM  # m; the speed on the axis is the induced one this far from
_JET_ORIGIN = 5.817 * 2 * _ARM  # an origin so far above the source, m
_ROTOR_DRAG = 0.0168  # N per m/s of air through a Crazyflie's rotors
_TURBULENCE = 0.1  # RMS, as a share of the force
_TRAIL_STEP = 0.0125  # s


@jitable
def gaussian_force(gap: float, offset_squared: float) -> float:
    """Newtons on a Crazyflie `gap` below a hovering one, and sqrt(offset_squared) beside it."""
    width = _WIDTH * max(1.0, (gap + _ORIGIN) / (_LAST_GAP + _ORIGIN))
    if gap <= 0 or gap > _REACH or offset_squared > 25 * width * width:
        return 0.0
    peak = _PEAK * min((_PEAK_GAP + _ORIGIN) / (gap + _ORIGIN), 1.0, gap / 0.1)
    return peak * math.exp(-0.5 * offset_squared / (width * width))


@jitable
def add_gaussian_wash(d: Record, drones: Records, strength: float) -> None:
    """Straight down and at once. The forces of several sources add."""
    for above in drones:
        if above.z > d.z and above.thrust > 0:
            shrink = _ARM / above.arm
            offset_squared = ((above.x - d.x) ** 2 + (above.y - d.y) ** 2) * shrink**2
            force = gaussian_force((above.z - d.z) * shrink, offset_squared)
            pressure = above.thrust / _HOVER * (d.arm / above.arm) ** 2
            d.air_force[2] -= strength * pressure * force


@jitable
def shed(d: Record, time: float) -> None:
    """Remember the air that leaves the rotors now."""
    parcel, (x, y, z) = d.trail[int(time / _TRAIL_STEP) % TRAIL_SLOTS], thrust_axis(d)
    parcel.x, parcel.y, parcel.thrust = d.x, d.y, d.thrust * (z > 0.5)
    parcel.slope_x, parcel.slope_y = -x / max(z, 0.5), -y / max(z, 0.5)


@jitable
def add_jet_wash(d: Record, drones: Records, air: Record, time: float) -> None:
    """The air leaves along the thrust axis, takes time to arrive, and drifts with the wind.

    Jets merge, so their momentum adds and not their speed.
    """
    flux_x = flux_y = flux = 0.0
    for above in drones:
        size = above.arm / _ARM
        gap = (above.z - d.z) / size
        if gap <= 0 or gap > _REACH:
            continue
        transit = size * gap * (gap / 2 + _JET_ORIGIN) / (_INDUCED_SPEED * _DECAY_LENGTH)
        age = min(transit, (TRAIL_SLOTS - 2) * _TRAIL_STEP, time)
        parcel = above.trail[int((time - age) / _TRAIL_STEP) % TRAIL_SLOTS]
        x = d.x - parcel.x - parcel.slope_x * gap * size - above.wind[0] * age
        y = d.y - parcel.y - parcel.slope_y * gap * size - above.wind[1] * age
        half_width = air.jet_spread * (gap + _JET_ORIGIN) * size
        profile = 1 / (1 + (math.sqrt(2) - 1) * (x * x + y * y) / half_width**2) ** 2
        on_axis = min(_DECAY_LENGTH / (gap + _JET_ORIGIN), 1.25) * min(gap / 0.1, 1.0)
        square = (_INDUCED_SPEED * on_axis * profile / size) ** 2 * parcel.thrust / _HOVER
        flux_x += square * parcel.slope_x
        flux_y += square * parcel.slope_y
        flux += square
    if flux > 1e-12:
        eddies = math.sin(9.0 * time + d.torque_phase) + math.sin(23.0 * time + 2 * d.torque_phase)
        drag = air.downwash * air.jet_strength * _ROTOR_DRAG * (d.arm / _ARM) ** 2
        force = drag * math.sqrt(flux) * (1 + _TURBULENCE * eddies)
        d.air_force[0] += force * flux_x / flux
        d.air_force[1] += force * flux_y / flux
        d.air_force[2] -= force
