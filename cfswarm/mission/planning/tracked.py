"""Whether a mission's files say where every pose comes from."""

from cfswarm.core.findings import Finding
from cfswarm.mission.schema.mission import Mission


def missing_mocap(mission: Mission, warning: bool = False) -> list[Finding]:
    """A simulated or emulated lab has cameras whatever the files say, so there it only warns."""
    if mission.mocap is not None or not mission.needs_mocap:
        return []
    needy = [name for name, drone in mission.drones.items() if drone.tracking != "onboard"]
    needy += mission.bodies[len(mission.drones) :]
    cause = f"the mission has no mocap section, and a real lab needs one for {', '.join(needy)}"
    mend = (
        "add one to the mission or its lab file, or give the drones `tracking: onboard`; "
        "to rehearse with no lab, use --sim"
    )
    return [Finding(None, cause, mend, warning)]
