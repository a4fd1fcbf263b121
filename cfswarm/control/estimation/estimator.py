"""State estimation from timestamped poses, with delay compensation.

Each drone's filter stands at the capture time of the newest frame. From there the setpoints
already sent carry it on to now, and to the moment at which the next one will act.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.estimation import floor
from cfswarm.control.estimation.attitude import ATTITUDE, correct_by_report
from cfswarm.control.estimation.drift import DRIFT_FIT, fit_drift
from cfswarm.control.estimation.fusion import Filters, fuse_frame
from cfswarm.control.estimation.gate import LAST_POSE
from cfswarm.control.estimation.heading import (
    HEADING,
    check_handedness,
    is_measured,
    update_heading,
    update_lever,
)
from cfswarm.control.estimation.history import DELAYED, SLOT, History, follow_setpoint
from cfswarm.control.estimation.identification import (
    DELAY,
    IDENTIFIER,
    extra_delay,
    forget_heading,
    prior_scores,
)
from cfswarm.control.estimation.kalman import KALMAN
from cfswarm.control.estimation.model import CONSTANTS, MODEL, advance
from cfswarm.control.estimation.outputs import blank_state, write_posterior, write_prediction
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import kernel
from cfswarm.core.descent import USUAL_DRIFT
from cfswarm.core.observation import REPORT_LATENCY, Observation
from cfswarm.core.state import COASTING_AGE, LONGEST_HOLD, Feedback, Orientation, State
from cfswarm.core.vehicle import Vehicle, column

_LONGEST_TICK = 0.1  # s; a stall must not jump the integrators or a path
_LONGEST_WAIT = 0.35  # s for which the filters stay at the newest frame, in case more are held up
_HISTORY = 512  # ticks; longer than any delay at the highest rate

_PARTS = np.dtype(
    [
        ("kalman", KALMAN),
        ("attitude", ATTITUDE),
        ("last_pose", LAST_POSE),
        ("lift_off", floor.LIFT_OFF),
        ("delayed", DELAYED),
        ("identifier", IDENTIFIER),
        ("heading", HEADING),
        ("drift_fit", DRIFT_FIT),
    ]
)
_SWARM = np.dtype(
    [
        ("floor", "f8"),  # its z
        ("stated_delay", "f8"),  # s
        ("link_delay", "f8"),  # s, the mean
        ("tilt_lag", "f8"),  # s, the mean
        ("delay", "f8"),  # s, stated and measured
        ("delay_bank", DELAY),
    ]
)


@kernel
def _record(
    filters: Filters,
    history: History,
    roll: Floats,
    pitch: Floats,
    yaw_rate: Floats,
    thrust: Floats,
    touched_down: Bools,
) -> None:
    """What the last tick did."""
    for i, drone in enumerate(filters.model):
        sent = history.slots[history.newest, i]
        sent.roll, sent.pitch = drone.handedness * roll[i], pitch[i]
        sent.yaw_rate, sent.thrust = drone.handedness * yaw_rate[i], thrust[i]
        follow_setpoint(history, i, drone)
        if touched_down[i]:
            floor.touch_down(drone)
            forget_heading(filters.parts[i].identifier)  # it may be turned by hand


@kernel
def _estimate(
    filters: Filters,
    history: History,
    reported_at: Floats,
    reported_tilt: Floats,
    powered: Bools,
    steered: Bools,
    learned: Bools,
) -> State:
    swarm, now = filters.swarm[0], history.now
    elapsed = now - history.times[history.newest]
    swarm.delay = swarm.stated_delay + extra_delay(swarm.delay_bank)
    look_ahead = swarm.delay + swarm.link_delay + swarm.tilt_lag
    dt, ahead = min(elapsed, _LONGEST_TICK), filters.model.copy()
    state = blank_state(len(powered), now, dt, swarm.delay, look_ahead)
    for i, drone in enumerate(filters.model):
        parts = filters.parts[i]
        attitude, lift_off = parts.attitude, parts.lift_off
        age = state.pose_age[i] = min(now - drone.latency - drone.seen, now + 1.0)
        fresh, spread = age < COASTING_AGE, math.sqrt(parts.kalman.covariance.pp)
        oriented = is_measured(parts.heading, drone, attitude)
        floor.follow_floor(
            drone, lift_off, powered[i], fresh, oriented, swarm.floor, spread, now, elapsed
        )
        if age > _LONGEST_WAIT:  # keep the filter recent enough for the history to cover it
            advance(drone, now - drone.latency - COASTING_AGE, history, i)
        state.unseen[i] = drone.time - drone.seen > COASTING_AGE or age > LONGEST_HOLD
        usable = state.sample.usable[i] = (
            floor.is_clear(drone, lift_off, now) and steered[i] and fresh
        )
        if usable and parts.drift_fit.learns and not floor.is_settling(lift_off, now):
            fit_drift(drone, parts.drift_fit, oriented, dt)

        (roll, pitch), since = reported_tilt[i], reported_at[i] - attitude.reported_at
        if since > 0 and math.isfinite(roll + pitch):
            attitude.reported_at = reported_at[i]
            if not oriented:
                correct_by_report(
                    drone, attitude, history, i, roll, pitch, min(since, 0.2), steered[i]
                )
        flown = max(now - lift_off.time, 0.0)
        check_handedness(drone, parts, swarm.delay_bank, history, i, flown)
        update_heading(
            parts.heading,
            drone,
            attitude,
            parts.identifier,
            swarm.delay_bank,
            state.response[i],
            flown,
            dt,
            steered[i],
        )
        update_lever(drone)
        if steered[i] and drone.thrust and fresh and not (learned[i] or usable):
            floor.adapt_thrust_gain(drone, dt)
        write_posterior(state, i, drone, parts)
        ahead[i] = drone
        write_prediction(state, i, ahead[i], parts, history, swarm.tilt_lag)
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
        self._filters = Filters(
            np.zeros(count, MODEL), np.zeros(count, _PARTS), np.zeros(1, _SWARM)
        )
        model, parts, swarm = self._filters
        for name in CONSTANTS:
            model[name] = column(vehicles, name)
        model["position"], model["thrust_gain"], model["time"] = starts, 1.0, -1.0
        model["handedness"], model["marker"] = 1.0, [vehicle.marker for vehicle in vehicles]
        model["reports_pose"] = column(vehicles, "reports_pose")
        model["latency"] = np.where(model["reports_pose"], REPORT_LATENCY, latency)
        complementary = column(vehicles, "onboard_pid") > model["reports_pose"]
        model["drift"], parts["drift_fit"]["learns"] = USUAL_DRIFT * complementary, complementary
        model["seen"] = parts["identifier"]["time"] = -math.inf
        parts["attitude"]["time"] = parts["attitude"]["reported_at"] = -math.inf
        parts["attitude"]["up"], parts["attitude"]["upright"] = (0.0, 0.0, 1.0), 1.0
        parts["lift_off"]["time"] = math.inf
        parts["heading"]["verdict"][column(vehicles, "onboard_pid") == 0] = Orientation.SOUND
        swarm["floor"] = floor_height
        swarm["stated_delay"] = swarm["delay"] = delay
        swarm["link_delay"], swarm["tilt_lag"] = (
            model["link_delay"].mean(),
            model["tilt_lag"].mean(),
        )
        swarm["delay_bank"]["scores"] = prior_scores()

        self.latency, self._delay = latency, swarm["delay"]
        self._times = np.full(_HISTORY, -1e9)
        self._slots = np.zeros((_HISTORY, count), SLOT)
        self._no_reports = np.full(count, np.nan), np.full((count, 2), np.nan)
        self._ticks, self._now = 0, 0.0
        self._origin: float | None = None

    @property
    def delay(self) -> float:
        return self._delay.item()

    def update(self, seen: Observation, previous: Feedback) -> State:
        if self._origin is None:
            self._origin = seen.time
        self._ticks += 1
        filters, given, slot = self._filters, previous.setpoints, self._ticks % _HISTORY
        self._times[slot] = self._now
        now = self._now = float(max(seen.time - self._origin, self._now))
        history = History(self._times, self._slots, slot, now, self.delay)
        _record(
            filters,
            history,
            given.roll,
            given.pitch,
            given.yaw_rate,
            given.thrust,
            previous.touched_down,
        )

        for frame in seen.frames:
            dated = float(min(frame.dated - self._origin, now))
            reporter = -1 if frame.reporter is None else frame.reporter
            position = np.ascontiguousarray(frame.position, dtype=float)
            quaternion = np.ascontiguousarray(frame.quaternion, dtype=float)
            if len(position) < len(previous.powered) or position.shape != (len(quaternion), 3):
                raise ValueError("a pose frame needs one row for each of the mission's bodies")
            fuse_frame(filters, history, dated, reporter, position, quaternion, previous.steered)
        reported_at, tilt = self._no_reports
        if seen.telemetry is not None:  # copies, since a read-only array would be compiled for anew
            reported_at = np.array(seen.telemetry.time, dtype=float)
            tilt = np.array(seen.telemetry.tilt, dtype=float, order="C")
        return _estimate(
            filters,
            history,
            reported_at,
            tilt,
            previous.powered,
            previous.steered,
            previous.learned,
        )
