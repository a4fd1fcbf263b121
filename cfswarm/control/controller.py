"""From the acceleration that is wanted to the setpoints that are sent, through the filter."""

import numpy as np
from numba import njit

from cfswarm.control.estimation.estimator import Estimate
from cfswarm.control.estimation.motion_model import COASTING_AGE, Beliefs
from cfswarm.control.learning.compensation import Disturbance
from cfswarm.control.mapping import map_to_commands
from cfswarm.control.safety.filter import Filtered, SafetyFilter, Situation
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.mission.schema.mission import Mission

_LARGEST_ATTITUDE_ERROR = 1.0  # m/s^2
_UNYIELDING_ERROR = 1.0  # m/s^2, in the acceleration of a drone that does not obey
_COASTING_ERROR = 1.5  # m/s^2, which grows into doubt about the position
_BLUR_GROWTH = 0.15  # m/s
_MOST_BLUR = 0.5  # m


@njit(cache=True)
def _look_ahead(
    drones: Beliefs, position: Floats, velocity: Floats, acceleration: Floats, tilt_lag: float
) -> Floats:
    """Position and velocity one attitude lag on, which no new command can change any more."""
    state = np.empty((2, len(drones), 3))
    for i in range(len(drones)):
        for k in range(3):
            lag = min(drones[i]["thrust_lag"], tilt_lag) if k == 2 else tilt_lag
            push = acceleration[i, k] if drones[i]["lifted"] else 0.0
            state[0, i, k] = position[i, k] + tilt_lag * velocity[i, k] + 0.5 * lag * lag * push
            state[1, i, k] = velocity[i, k] + lag * push
    return state


@njit(cache=True)
def _doubts(
    drones: Beliefs,
    steered: Bools,
    pose_age: Floats,
    learner_bound: Floats,
    acceleration: Floats,
    max_thrust: Floats,
    with_attitude: bool,
    dt: float,
    blur: Floats,
) -> tuple[Floats, Floats]:
    """Rows of bound, full lift and height, and the unsteered accelerations. Updates `blur`."""
    rows, coasting = np.zeros((3, len(drones))), np.zeros((len(drones), 3))
    for i in range(len(drones)):
        drone = drones[i]
        rows[1, i] = max_thrust[i] * drone["thrust_gain"] / drone["mass"]
        rows[2, i] = max(drone["position"][2] - drone["ground"], 0.0) if drone["lifted"] else -1.0
        measured = pose_age[i] <= COASTING_AGE
        if not drone["lifted"]:
            blur[i] *= not measured  # one that came down blind stays in doubt
            continue
        if steered[i]:
            attitude = min(GRAVITY * drone["tilt_error"], _LARGEST_ATTITUDE_ERROR)
            rows[0, i] = learner_bound[i] + attitude * with_attitude
            blur[i] = 0.0 if measured else 0.5 * _COASTING_ERROR * pose_age[i] ** 2
        else:
            rows[0, i] = _UNYIELDING_ERROR
            blur[i] = min(blur[i] + _BLUR_GROWTH * dt, _MOST_BLUR)
            for k in range(3):
                coasting[i, k] = acceleration[i, k]
    return rows, coasting


class Controller:
    def __init__(self, mission: Mission, beliefs: Beliefs, max_thrust: Floats) -> None:
        """`beliefs` is the estimator's, for the moment at which a command takes effect."""
        airframes = [drone.airframe for drone in mission.drones.values()]
        self.filter = SafetyFilter(mission)
        self.tilt_lag = float(np.mean([each.tilt_lag for each in airframes]))
        self.blur = np.zeros(len(airframes))  # m of doubt about each position
        self._beliefs, self._max_thrust = beliefs, max_thrust
        self._ground = beliefs["ground"]
        self._max_tilt = np.radians([each.max_tilt_deg for each in airframes])

    def look_ahead(self, estimate: Estimate) -> Floats:
        """(2, n, 3): the position and velocity that steering and the force filter work from."""
        motion = estimate.next_position, estimate.next_velocity, estimate.next_acceleration
        return _look_ahead(self._beliefs, *motion, self.tilt_lag)

    def make_safe(
        self,
        dt: float,
        nominal: Floats,
        estimate: Estimate,
        ahead: Floats,
        disturbance: Disturbance,
        steered: Bools,
        falling: Bools,
        may_land: Bools,
    ) -> Filtered:
        # The paper's filter acts through thrust alone, so the attitude's lag is not in its way.
        force = self.filter.kind == "force"
        (bound, max_lift, height), coasting = _doubts(
            self._beliefs,
            steered,
            estimate.pose_age,
            disturbance.bound,
            estimate.next_acceleration,
            self._max_thrust,
            force,
            dt,
            self.blur,
        )
        situation = Situation(
            position=ahead[0] if force else estimate.next_position,
            velocity=ahead[1] if force else estimate.next_velocity,
            axis=estimate.next_axis,
            disturbance=disturbance.mean,
            bound=bound,
            max_lift=max_lift,
            height=height,
            ground=self._ground.copy(),
            steered=steered,
            coasting=coasting,
            falling=falling,
            blur=self.blur,
            may_land=may_land,
        )
        return self.filter.apply(nominal, situation)

    def commands(self, safe: Filtered, yaw: Floats, yaw_rate: Floats, powered: Bools) -> Floats:
        """Roll, pitch, yaw rate and thrust, (4, n)."""
        limits = self._max_tilt, self._max_thrust
        return map_to_commands(
            self._beliefs, safe.lift, safe.thrust, yaw, yaw_rate, powered, *limits
        )
