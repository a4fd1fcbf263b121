"""The wind, and the forces of the air."""

import math

from cfswarm.core.compiled import Record, Records, jitable
from cfswarm_sim.plant.downwash import add_gaussian_wash, add_jet_wash, shed
from cfswarm_sim.plant.records import GEOMETRIC, WIND_MODES


@jitable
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
        if air.jets:
            shed(d, time)
    for d in drones:
        if d.loop == GEOMETRIC:  # the paper's vehicle feels a force field, and no downwash
            for axis in range(3):
                along = air.force_wave[axis, 0] * d.x + air.force_wave[axis, 1] * d.y
                along += air.force_wave[axis, 2] * d.z + air.force_phase[axis]
                d.air_force[axis] = air.force[axis] * (0.5 + math.sin(along))
        elif air.jets:
            add_jet_wash(d, drones, air, time)
        else:
            add_gaussian_wash(d, drones, air.downwash)
