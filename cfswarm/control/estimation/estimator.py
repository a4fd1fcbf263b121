"""State estimation from timestamped poses alone, with delay compensation.

Each drone's filter stands at the capture time of the newest frame. From there the setpoints
already sent carry it on to now, and to the moment at which the next one will act.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.estimation import floor
from cfswarm.control.estimation.attitude import ATTITUDE
from cfswarm.control.estimation.delay import HIGH_PASS, measure_delay
from cfswarm.control.estimation.fusion import Filters, fuse_frame
from cfswarm.control.estimation.gate import LAST_POSE
from cfswarm.control.estimation.heading import HEADING_TEST, measure_heading
from cfswarm.control.estimation.kalman import COVARIANCE
from cfswarm.control.estimation.model import MODEL, SETPOINT, History, advance
from cfswarm.control.estimation.outputs import blank_state, write_posterior, write_prediction
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.observation import Observation
from cfswarm.core.state import COASTING_AGE, LONGEST_HOLD, Sent, State
from cfswarm.core.vehicle import Vehicle, column

_LONGEST_TICK = 0.1  # s; a stall must not jump the integrators or a path
_LONGEST_WAIT = 0.35  # s for which the filters stay at the newest frame, in case more are held up
_HISTORY = 512  # ticks; longer than any delay at the highest rate

# What the drones share.
_SWARM = np.dtype(
    [
        ("floor", "f8"),  # its z
        ("latency", "f8"),  # s
        ("stated_delay", "f8"),  # s
        ("link_delay", "f8"),  # s, the mean
        ("tilt_lag", "f8"),  # s, the mean
        ("time", "f8"),  # s, of the last tick
        ("delay", "f8"),  # s, stated and extra
        ("extra_delay", "f8"),  # s, as measured
        ("evidence", "f8"),  # for that
    ]
)


@kernel
def _record(
    history: History, time: float, roll: Floats, pitch: Floats, yaw_rate: Floats, thrust: Floats
) -> None:
    history.times[history.newest] = time
    for i, sent in enumerate(history.setpoints[history.newest]):
        sent.roll, sent.pitch, sent.yaw_rate, sent.thrust = (
            roll[i],
            pitch[i],
            yaw_rate[i],
            thrust[i],
        )


@kernel
def _estimate(
    shared: Records,
    filters: Filters,
    history: History,
    high_passes: Records,
    heading_tests: Records,
    powered: Bools,
    steered: Bools,
    learned: Bools,
    now: float,
) -> State:
    swarm = shared[0]
    elapsed, swarm.time = now - swarm.time, now
    dt, ahead = min(elapsed, _LONGEST_TICK), filters.model.copy()
    for i, drone in enumerate(filters.model):
        age = now - swarm.latency - drone.seen
        fresh = age < COASTING_AGE
        floor.follow_floor(drone, filters.lift_off[i], powered[i], fresh, swarm.floor, now, elapsed)
        if age > _LONGEST_WAIT:  # keep the filter recent enough for the history to cover it
            advance(drone, now - swarm.latency - COASTING_AGE, history, i)
        ahead[i] = drone
    measure_delay(swarm, high_passes, filters.model, steered, elapsed)
    swarm.delay = swarm.stated_delay + swarm.extra_delay
    look_ahead = swarm.delay + swarm.link_delay + swarm.tilt_lag

    state = blank_state(len(powered), now, dt, look_ahead)
    for i, drone in enumerate(filters.model):
        attitude, lift_off = filters.attitude[i], filters.lift_off[i]
        age = state.pose_age[i] = min(now - swarm.latency - drone.seen, now + 1.0)
        state.unseen[i] = drone.time - drone.seen > COASTING_AGE or age > LONGEST_HOLD
        usable = floor.is_clear(drone, lift_off, now) and steered[i] and age < COASTING_AGE
        state.sample.usable[i] = usable
        write_prediction(state, i, ahead[i], filters, history, swarm.tilt_lag)

        excitation, error = measure_heading(
            heading_tests[i], drone, attitude, steered[i], now - lift_off.time, dt
        )
        state.heading.excitation[i], state.heading.error[i] = excitation, error
        if error:  # the delay was measured along the wrong axis
            swarm.extra_delay = swarm.evidence = 0.0
        if steered[i] and drone.thrust and age <= COASTING_AGE and not (learned[i] or usable):
            floor.adapt_thrust_gain(drone, dt)
        write_posterior(state, i, filters)
    return state


class Estimator:
    """`latency` is from a frame's capture to its time stamp, and `delay` from sending a setpoint
    to its effect, both in s. The delay grows by what the drones are measured to add."""

    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        starts: Floats,
        floor_height: float = 0.0,
        latency: float = 0.0,
        delay: float = 0.0,
    ) -> None:
        count = len(vehicles)
        self.latency = latency
        self._shared = shared = np.zeros(1, _SWARM)
        shared["floor"], shared["latency"], shared["stated_delay"] = floor_height, latency, delay
        for name in ("link_delay", "tilt_lag"):
            shared[name] = column(vehicles, name).mean()
        shared["delay"] = delay
        self._delay = shared["delay"]

        kinds = MODEL, COVARIANCE, ATTITUDE, LAST_POSE, floor.LIFT_OFF
        self._filters = filters = Filters(*(np.zeros(count, kind) for kind in kinds))
        for name in (
            "mass",
            "max_thrust",
            "thrust_lag",
            "tilt_lag",
            "tilt_gain",
            "drag",
            "link_delay",
        ):
            filters.model[name] = column(vehicles, name)
        filters.model["position"], filters.model["thrust_gain"] = starts, 1.0
        filters.model["time"], filters.model["seen"] = -1.0, -math.inf
        filters.attitude["up"], filters.attitude["upright"] = (0.0, 0.0, 1.0), 1.0
        filters.lift_off["time"] = math.inf
        self._high_passes = np.zeros(count, HIGH_PASS)
        self._heading_tests = np.zeros(count, HEADING_TEST)
        self._heading_tests["done"] = column(vehicles, "onboard_pid") == 0

        self._times = np.full(_HISTORY, -math.inf)
        self._setpoints = np.zeros((_HISTORY, count), SETPOINT)
        self._ticks, self._now = 0, 0.0
        self._origin: float | None = None

    @property
    def delay(self) -> float:
        return self._delay.item()

    def update(self, seen: Observation, sent: Sent) -> State:
        filters, given = self._filters, sent.setpoints
        if np.count_nonzero(sent.touched_down):
            for name in ("airborne", "force", "model_tilt", "thrust"):
                filters.model[name][sent.touched_down] = 0
        self._ticks += 1
        history = History(self._times, self._setpoints, self._ticks % _HISTORY, self.delay)
        _record(history, self._now, given.roll, given.pitch, given.yaw_rate, given.thrust)

        if self._origin is None:
            self._origin = seen.time
        now = self._now = float(max(seen.time - self._origin, self._now))
        for frame in seen.frames:
            captured = min(frame.dated - self._origin, now) - self.latency
            position = np.ascontiguousarray(frame.position, dtype=float)
            quaternion = np.ascontiguousarray(frame.quaternion, dtype=float)
            if len(position) < len(sent.powered) or position.shape != (len(quaternion), 3):
                raise ValueError("a pose frame needs one row for each of the mission's bodies")
            fuse_frame(filters, history, captured, position, quaternion, sent.steered)
        return _estimate(
            self._shared,
            filters,
            history,
            self._high_passes,
            self._heading_tests,
            sent.powered,
            sent.steered,
            sent.learned,
            now,
        )
