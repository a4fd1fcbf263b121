"""From a mission to the few settings that each stage takes."""

import math

import numpy as np

from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Connection
from cfswarm.core.vehicle import Vehicle
from cfswarm.mission.schema.mission import Drone, Mission
from cfswarm.mission.schema.obstacles import solid_of, solids_of
from cfswarm.supervision.failsafes.monitors import Limits


def fixed_room_of(mission: Mission) -> Airspace:
    """The airspace without the obstacles that move."""
    return airspace_of(mission).among(solids_of(mission.fixed_obstacles.values()))


def airspace_of(mission: Mission) -> Airspace:
    obstacles = [solid_of(each) for each in mission.obstacles]
    return Airspace.box(mission.arena.min, mission.arena.max, mission.safety.radii, obstacles)


def starts_of(mission: Mission) -> Floats:
    return np.array([drone.start for drone in mission.drones.values()], dtype=float)


def layouts_of(mission: Mission) -> dict[int, Floats]:
    """The markers of each drone that is tracked by them."""
    drones = enumerate(mission.drones.values())
    return {i: np.array(drone.markers) for i, drone in drones if drone.tracking == "markers"}


def accuracies_of(mission: Mission, connection: Connection) -> list[float]:
    drones = zip(mission.drones.values(), connection.drones, strict=True)
    return [info.accuracy if drone.accuracy is None else drone.accuracy for drone, info in drones]


def vehicles_of(mission: Mission, connection: Connection) -> list[Vehicle]:
    accuracies = accuracies_of(mission, connection)
    drones = mission.drones.values()
    airframes = [drone.airframe for drone in drones]
    return [
        Vehicle(
            mass=each.mass,
            max_thrust=each.max_thrust(info.firmware, info.protocol),
            min_thrust=8 * each.min_motor_thrust,
            max_tilt=math.radians(each.max_tilt_deg),
            thrust_lag=each.thrust_lag,
            tilt_lag=each.tilt_lag,
            tilt_gain=each.tilt_gain,
            drag=(each.drag[0] / each.mass, each.drag[0] / each.mass, each.drag[1] / each.mass),
            link_delay=info.delay,
            accuracy=accuracy,
            reports_pose=drone.tracking == "onboard",
            marker=_single_marker(drone),
            onboard_pid=each.attitude_controller == "firmware_pid",
        )
        for drone, each, info, accuracy in zip(
            drones, airframes, connection.drones, accuracies, strict=True
        )
    ]


def _single_marker(drone: Drone) -> complex:
    single = drone.tracking == "markers" and len(drone.markers) == 1
    return complex(*drone.markers[0][:2]) if single else 0j


def limits_of(mission: Mission, connection: Connection) -> list[Limits]:
    drones = mission.drones.values()
    airframes = [drone.airframe for drone in drones]
    return [
        Limits(
            each.max_thrust(info.firmware, info.protocol),
            each.max_command(info.firmware, info.protocol),
            each.battery_low,
            each.battery_critical,
            drone.tracking == "onboard",
            info.rides_out,
        )
        for drone, each, info in zip(drones, airframes, connection.drones, strict=True)
    ]
