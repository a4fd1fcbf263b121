"""Wind and downwash."""

import math

from numba.extending import register_jitable

from cfswarm_sim.plant.records import GEOMETRIC, WIND_MODES, Record, Records

# Downwash between two 32 g Crazyflies, as measured in Neural-Swarm's logs (Shi, Hönig and others):
# 0.094 N at a gap of 0.28 m and 0.077 N at 0.39 m, Gaussian across.
_ARM = 0.046  # m
_HOVER = 0.314  # N
_PEAK = 0.094  # N
_PEAK_GAP = 0.28  # m
_WIDTH = 0.05  # m
_LAST_GAP = 0.45  # m; nothing was measured further down
# Further down it is taken for a round jet: it widens in proportion to the distance from a virtual
# origin, and its speed falls likewise. This origin meets the second measurement.
_ORIGIN = 0.218  # m above the source
_REACH = 4.0  # m


@register_jitable
def downwash_force(gap: float, offset_squared: float) -> float:
    """Newtons on a Crazyflie `gap` below a hovering one, and sqrt(offset_squared) beside it."""
    width = _WIDTH * max(1.0, (gap + _ORIGIN) / (_LAST_GAP + _ORIGIN))
    if gap <= 0 or gap > _REACH or offset_squared > 25 * width * width:
        return 0.0
    peak = _PEAK * min((_PEAK_GAP + _ORIGIN) / (gap + _ORIGIN), 1.0, gap / 0.1)
    return peak * math.exp(-0.5 * offset_squared / (width * width))


@register_jitable
def update_air(drones: Records, air: Record, time: float) -> None:
    """Set the wind at each drone, and the force that the air adds beside drag."""
    for d in drones:
        for axis in range(3):
            d.wind[axis] = air.mean[axis] + d.extra_wind[axis]
            d.air_force[axis] = 0.0
        for k in range(WIND_MODES):
            along = air.wave[k, 0] * d.x + air.wave[k, 1] * d.y + air.wave[k, 2] * d.z
            level = math.sin(along + air.frequency[k] * time + air.phase[k])
            for axis in range(3):
                d.wind[axis] += air.amplitude[k, axis] * level
        if d.loop == GEOMETRIC:  # the paper's vehicle feels a force field, and no downwash
            for axis in range(3):
                along = air.force_wave[axis, 0] * d.x + air.force_wave[axis, 1] * d.y
                along += air.force_wave[axis, 2] * d.z + air.force_phase[axis]
                d.air_force[axis] = air.force[axis] * (0.5 + math.sin(along))
            continue
        for above in drones:
            if above.z > d.z and above.thrust > 0:
                shrink = _ARM / above.arm  # a larger source sheds the same jet, scaled up
                offset_squared = ((above.x - d.x) ** 2 + (above.y - d.y) ** 2) * shrink**2
                force = downwash_force((above.z - d.z) * shrink, offset_squared)
                pressure = above.thrust / _HOVER * (d.arm / above.arm) ** 2
                d.air_force[2] -= air.downwash * pressure * force
