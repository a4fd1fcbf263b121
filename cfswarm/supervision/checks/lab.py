"""All the preflight checks of a lab at rest, in the order that puts causes before consequences."""

from collections.abc import Sequence

import numpy as np

from cfswarm.core.findings import Finding
from cfswarm.core.observation import DroneInfo
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.checks.attitude import check_attitude
from cfswarm.supervision.checks.axes import check_axes
from cfswarm.supervision.checks.health import check_health
from cfswarm.supervision.checks.placement import check_placement
from cfswarm.supervision.checks.resting import Resting
from cfswarm.supervision.checks.stream import check_stream
from cfswarm.supervision.checks.tracking import check_tracking


def check_lab(
    mission: Mission, rest: Resting, drones: Sequence[DroneInfo], mocap_refused: bool = False
) -> list[Finding]:
    """`mocap_refused`: the backend has already said why the stream is silent."""
    health = check_health(mission, rest, drones)
    if mocap_refused and not len(rest.times):
        return health
    count = len(mission.drones)
    own_tilt = rest.own_tilt(count)
    axes, reading = check_axes(mission, rest.poses(count), own_tilt)
    tracking = check_tracking(mission, rest, reading.factor)
    placement, swapped = check_placement(mission, reading.poses)
    # The attitude of a badly tracked body, or of a tumbled drone, would only repeat the news.
    badly_tracked = np.array([any(f.drone == name for f in tracking) for name in mission.names])
    judged = ~swapped & ~badly_tracked & ~rest.tumbled(count)
    attitude = check_attitude(mission, reading.poses.quaternion, own_tilt, judged)
    return [*check_stream(mission, rest), *axes, *tracking, *placement, *attitude, *health]
