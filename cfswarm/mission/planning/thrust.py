"""Whether each drone's thrust can carry its weight."""

from cfswarm.core.arrays import GRAVITY
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Connection
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import Mission

LEAST_THRUST, AMPLE_THRUST = 1.03, 1.15  # times the weight


def check_thrust(name: str, airframe: Airframe) -> list[Finding]:
    """On the newest firmware."""
    mend = "lighten it, or correct `mass` (in kg) and `thrust` in the airframe file"
    return _judge(name, airframe, airframe.max_thrust(), "", mend)


def check_firmware_thrust(mission: Mission, connection: Connection) -> list[Finding]:
    """For the drones whose own firmware leaves them less than the newest would."""
    findings = []
    for (name, drone), info in zip(mission.drones.items(), connection.drones, strict=True):
        most = drone.airframe.max_thrust(info.firmware, info.protocol)
        if info.connected and most < drone.airframe.max_thrust():
            where = f" on firmware {info.firmware or 'of an unknown release'}"
            findings += _judge(
                name, drone.airframe, most, where, "update the firmware, or lighten it"
            )
    return findings


def _judge(name: str, airframe: Airframe, most: float, where: str, mend: str) -> list[Finding]:
    weight = airframe.mass * GRAVITY
    if most >= AMPLE_THRUST * weight:
        return []
    hovers = most >= LEAST_THRUST * weight
    verdict = "has little thrust to spare" if hovers else "cannot hover"
    cause = (
        f"airframe {airframe.name} {verdict}{where}: "
        f"it has {most:.3g} N for a weight of {weight:.3g} N"
    )
    return [Finding(name, cause, mend, warning=hovers)]
