"""The room that the force filter will keep around each hovering drone, foreseen from the mission.

The formula is the filter's own. Only the errors that go into it are estimated here, as they are in
calm air, and the tests hold them to what a flight finds.
"""

import math
from collections.abc import Mapping

import numpy as np

from cfswarm.control.estimation.tuning import KalmanTuning, NoiseTuning
from cfswarm.control.safety.room import Braking, authority, clearance, predicted_errors
from cfswarm.control.safety.tuning import SAFETY
from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.mission.schema.mission import Drone, Mission, Mocap

LEAST_ROOM = 0.04  # m beyond the separation that any two need, to lift off or to be held
AMPLE = 1.1  # times the room, for places that we choose, so that a gust does not crowd them
_USUAL_NOISE = 0.0003  # m, until preflight has measured it
# Three deviations of the Kalman filter's velocity at its `least_noise`, m/s, and the power of the
# noise by which they grow beyond that. A drone's own reports come less often, which adds a share.
_VELOCITY_ERROR, _GROWTH, _REPORTED = 0.081, 0.42, 1.15
_VERTICAL_SHARE = 0.85  # of the level bound
_JITTER = 1.4  # times that error; the noise itself sets off the brake, and so moves a drone back
_WAITS = 0.5, 2.5  # periods for its turn on the radio; for its own report too, if it flies on that
_POSITION_ERROR = 1.6  # times the noise
# The learner's bound, m/s^2: with no noise, its rise for each m/s of that error, and its most.
_CALM_BOUND, _BOUND_SLOPE, _NOISY_BOUND = 0.5, 6.0, 1.5


def latency_of(mission: Mission) -> float:
    """From a pose's capture to its arrival, s."""
    return mission.mocap.latency if mission.mocap else Mocap.model_fields["latency"].default


def response_time(mission: Mission) -> float:
    """1/l1 + 1/l2, s: how long the barrier makes a drone take to close in on a limit."""
    return sum(1 / gain for gain in mission.safety.gains)


def tracked_with(mission: Mission, errors: Mapping[str, Mapping[str, float]]) -> Mission:
    """The mission with some drones' `accuracy` and `noise` as preflight found them."""
    found = {name: mission.drones[name].model_copy(update=errors[name]) for name in errors}
    return mission.model_copy(update={"drones": mission.drones | found})


def rooms(mission: Mission, bound_share: float = 1.0) -> Floats:
    """(n, 2) m, sideways and vertically. A pair's is the sum. Other filters are taken to keep none.

    The learner's bound is least certain, so `bound_share` scales it.
    """
    if mission.safety.filter != "force":
        return np.zeros((len(mission.drones), 2))
    share = bound_share * mission.safety.robust
    return np.array([_room(mission, drone, share) for drone in mission.drones.values()])


def least_gaps(mission: Mission) -> Floats:
    """(n,) m from a drone's centre to an obstacle, with which the filter still lets it pass."""
    gaps = mission.safety.radii[0] / 2 + AMPLE * rooms(mission)[:, 0] + LEAST_ROOM
    return gaps.round(2)  # so that drones which are nearly alike share a roadmap


def _room(mission: Mission, drone: Drone, bound_share: float) -> list[float]:
    accuracy, noise = drone.accuracy or 0.0, _USUAL_NOISE if drone.noise is None else drone.noise
    if onboard := drone.tracking == "onboard":
        hidden = NoiseTuning()
        smooth = min(max(hidden.smooth_share * accuracy, hidden.rounding), hidden.most_smooth)
        noise = max(noise, smooth)
    ratio = noise / KalmanTuning().least_noise
    velocity_error = _VELOCITY_ERROR * min(ratio, ratio**_GROWTH) * (_REPORTED if onboard else 1)
    position_error = accuracy + _POSITION_ERROR * noise
    bound = bound_share * min(_CALM_BOUND + _BOUND_SLOPE * velocity_error, _NOISY_BOUND)
    airframe, period = drone.airframe, 1 / mission.control.rate
    horizon = latency_of(mission) + mission.control.delay + period * _WAITS[onboard]
    lift, tilt = airframe.max_thrust() / airframe.mass, math.radians(airframe.max_tilt_deg)
    sideways, _, down = authority(lift, min(lift, GRAVITY), math.tan(tilt))
    lag = max(airframe.tilt_lag, airframe.thrust_lag)

    def along(bound: float, most: float, own_lag: float) -> float:
        errors = predicted_errors(position_error, _JITTER * velocity_error, bound, horizon)
        limits = Braking(*errors, most, most, lag, 2 * most * (lag - own_lag))
        return clearance(limits, bound, period, SAFETY.barrier)

    vertical = along(_VERTICAL_SHARE * bound, down, airframe.thrust_lag)
    return [along(bound, sideways, airframe.tilt_lag), vertical]
