"""State estimation from timestamped poses, with delay compensation.

Each drone's filter stands at the capture time of the newest frame. From there the setpoints
already sent carry it on to now, and to the moment at which the next one will act.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.estimation import evidence, ground, heading, identification, sensors
from cfswarm.control.estimation.attitude import ATTITUDE, correct_by_report
from cfswarm.control.estimation.cadence import CADENCE
from cfswarm.control.estimation.drift import DRIFT_FIT, fit_drift
from cfswarm.control.estimation.fusion import Filters, fuse_frame
from cfswarm.control.estimation.gate import LAST_POSE
from cfswarm.control.estimation.history import DELAYED, SLOT, History, follow_setpoint
from cfswarm.control.estimation.kalman import KALMAN
from cfswarm.control.estimation.model import CONSTANTS, MODEL, advance
from cfswarm.control.estimation.outputs import blank_state, write_posterior, write_prediction
from cfswarm.control.estimation.tuning import EstimatorTuning
from cfswarm.control.geometry import hypot
from cfswarm.core.airspace import Obstacles, fixed_obstacles
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import kernel
from cfswarm.core.descent import STATION_TIMEOUT, USUAL_DRIFT
from cfswarm.core.observation import REPORT_LATENCY, Observation
from cfswarm.core.state import COASTING_AGE, LONGEST_HOLD, Feedback, Orientation, State, Track
from cfswarm.core.surfaces import surfaces_under
from cfswarm.core.tuning import packed
from cfswarm.core.vehicle import Vehicle, column

_DEFAULT = EstimatorTuning()
_OPEN_ROOM = fixed_obstacles([])
_HISTORY = 512  # ticks; longer than any delay at the highest rate

_PARTS = np.dtype(
    [
        ("kalman", KALMAN),
        ("attitude", ATTITUDE),
        ("last_pose", LAST_POSE),
        ("cadence", CADENCE),
        ("lift_off", ground.LIFT_OFF),
        ("identifier", identification.IDENTIFIER),
        ("heading", heading.HEADING),
        ("drift_fit", DRIFT_FIT),
        ("sensors", sensors.SENSORS),
        ("evidence", evidence.EVIDENCE),
    ]
)
_SWARM = np.dtype(
    [
        ("stated_delay", "f8"),  # s
        ("link_delay", "f8"),  # s, the mean
        ("tilt_lag", "f8"),  # s, the mean
        ("delay", "f8"),  # s, stated and measured
        ("delay_bank", identification.DELAY),
        ("delayed", DELAYED),  # of the drone that is being fused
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
    steered: Bools,
    touched_down: Bools,
) -> None:
    """Note what the last tick did."""
    for i, drone in enumerate(filters.model):
        sent = history.slots[history.newest, i]
        sent.roll, sent.pitch = drone.handedness * roll[i], pitch[i]
        sent.yaw_rate, sent.thrust = drone.handedness * yaw_rate[i], thrust[i]
        follow_setpoint(history, i, drone)
        drone.steered = steered[i]
        if touched_down[i]:
            ground.touch_down(drone)
            identification.forget_heading(filters.parts[i].identifier)  # it may be turned by hand


@kernel
def _weigh_evidence(filters: Filters, history: History, reports: Floats) -> None:
    """Hold each track against the commands and the sensors."""
    tuning, then = filters.tuning[0], filters.model[:1].copy()
    stalled = history.now - history.times[history.newest] > STATION_TIMEOUT
    for i, drone in enumerate(filters.model):
        parts, (time, roll, pitch, reading, altitude) = filters.parts[i], reports[i]
        own, seen = parts.sensors, drone.time - drone.pose_time < COASTING_AGE
        if time > own.time:
            dt, own.time = min(time - own.time, tuning.sensors.longest_gap), time
            then[0] = drone
            advance(then[0], min(time, history.now), history, i, tuning.model)
            told = then[0].model_tilt
            if hypot(drone.handedness * roll - told[0], pitch - told[1]) > tuning.sensors.upset:
                own.upset_at, own.felt_at = time, -math.inf
            elif math.isfinite(reading):
                sensors.read_accelerometer(drone, then[0], own, reading, dt, tuning)
            if math.isfinite(altitude):
                sensors.read_barometer(drone, own, altitude, dt, seen, tuning.sensors)
        if history.now - own.felt_at > tuning.sensors.longest_gap + drone.slack:
            drone.felt = math.nan
        if stalled or not drone.steered or history.now - own.upset_at < tuning.sensors.longest_gap:
            parts.evidence.time = -math.inf  # it has not flown on these commands, so start afresh
        evidence.reckon(drone, parts.evidence, seen, parts.last_pose.surprise, tuning.evidence)
        if drone.pose_time > parts.evidence.pose_time and not parts.evidence.track:
            parts.evidence.pose_time = drone.pose_time
            evidence.test_stillness(filters.model, filters.open_loop, i, parts, history, tuning)
        if seen and drone.steered and parts.evidence.track == Track.TRUSTED.value:
            flown = history.now - parts.lift_off.time
            settling = flown < tuning.ground.settling_time or not drone.airborne
            oriented = heading.is_measured(drone, parts, tuning)
            evidence.test_reckoning(drone, parts, oriented, settling, tuning)


@kernel
def _estimate(
    filters: Filters,
    history: History,
    reports: Floats,
    powered: Bools,
    learned: Bools,
    obstacles: Obstacles,
) -> State:
    swarm, tuning, now = filters.swarm[0], filters.tuning[0], history.now
    elapsed = now - history.times[history.newest]
    swarm.delay = swarm.stated_delay + identification.extra_delay(swarm.delay_bank, tuning.delay)
    look_ahead = swarm.delay + swarm.link_delay + swarm.tilt_lag
    dt, ahead = min(elapsed, tuning.longest_tick), filters.model[:1].copy()
    state = blank_state(len(powered), now, dt, swarm.delay, look_ahead)
    ground.note_shade(filters.model, tuning.ground)
    for i, drone in enumerate(filters.model):
        parts, was_airborne = filters.parts[i], drone.airborne
        due = now - drone.latency - drone.slack  # a pose of this time should have come
        age = state.pose_age[i] = min(max(due - drone.pose_time, 0.0), now + 1.0)
        fresh, oriented = age < COASTING_AGE, heading.is_measured(drone, parts, tuning)
        # The history must cover the filter's time, and a lift-off must not go unnoticed.
        if age > (tuning.longest_wait if drone.airborne else LONGEST_HOLD):
            advance(drone, due - COASTING_AGE, history, i, tuning.model)
        ground.follow_surface(drone, parts.lift_off, obstacles)
        ground.follow_ground(drone, parts, powered[i], now, elapsed, tuning.ground)
        flown = max(now - parts.lift_off.time, 0.0)
        settling = flown < tuning.ground.settling_time
        if was_airborne and powered[i] and fresh:
            ground.follow_steady_state(drone, oriented, settling, elapsed, tuning.ground)
        quickly = settling or drone.time < parts.evidence.excused_until
        ground.follow_free_air(drone, fresh, quickly, dt, tuning.ground)
        state.response[i].lift_excitation = parts.evidence.probe * fresh
        state.unseen[i] = drone.time - drone.pose_time > COASTING_AGE or age > LONGEST_HOLD
        obeying = drone.steered and fresh and not parts.evidence.doubted
        usable = state.sample.usable[i] = obeying and ground.is_clear(drone, flown, tuning.ground)
        if usable and parts.drift_fit.learns and not settling:
            fit_drift(drone, parts.drift_fit, oriented, dt, tuning.drift_prior)

        (reported_at, roll, pitch, _, _), attitude = reports[i], parts.attitude
        since = reported_at - attitude.reported_at
        if since > 0 and math.isfinite(roll + pitch):
            attitude.reported_at = reported_at
            attitude.reported_tilt[0], attitude.reported_tilt[1] = roll, pitch
            if not oriented:
                correct_by_report(drone, attitude, history, i, since, tuning.attitude)
        heading.check_handedness(drone, parts, swarm.delay_bank, history, i, tuning)
        heading.update_heading(drone, parts, swarm.delay_bank, state.response[i], flown, dt, tuning)
        heading.update_marker_offset(drone)
        if obeying and drone.thrust and not (learned[i] or usable):
            ground.adapt_thrust_gain(drone, dt, tuning.ground)
        write_posterior(state, i, drone, parts, tuning.kalman)
        ahead[0] = drone
        write_prediction(state, i, ahead[0], history, swarm.tilt_lag, tuning)
    return state


class Estimator:
    """Every drone's state. `latency` is from a frame's capture to its time stamp, and `delay` from
    sending a setpoint to its effect, both in s. The delay grows by what is measured in flight.
    `obstacles` are the fixed ones, on which a drone may come to rest."""

    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        starts: Floats,
        floor_height: float = 0.0,
        latency: float = 0.0,
        delay: float = 0.0,
        tuning: EstimatorTuning = _DEFAULT,
        obstacles: Obstacles = _OPEN_ROOM,
    ) -> None:
        count = len(vehicles)
        model, parts, swarm = np.zeros(count, MODEL), np.zeros(count, _PARTS), np.zeros(1, _SWARM)
        for name in CONSTANTS:
            model[name] = column(vehicles, name)
        model["position"], model["thrust_gain"], model["time"] = starts, 1.0, -1.0
        model["free_hover"], model["felt"] = GRAVITY * model["mass"], math.nan
        parts["sensors"][["time", "felt_at", "upset_at"]] = -1e9, -math.inf, -math.inf
        model["handedness"], model["marker"] = 1.0, [vehicle.marker for vehicle in vehicles]
        model["reports_pose"] = column(vehicles, "reports_pose")
        model["latency"] = np.where(model["reports_pose"], REPORT_LATENCY, latency)
        smooth = tuning.noise.smooth_share * column(vehicles, "accuracy")
        smooth = smooth.clip(tuning.noise.rounding, tuning.noise.most_smooth)
        model["least_noise"] = smooth * model["reports_pose"]
        onboard_pid = column(vehicles, "onboard_pid") > 0
        complementary = onboard_pid & ~model["reports_pose"]
        model["drift"], parts["drift_fit"]["learns"] = USUAL_DRIFT * complementary, complementary
        model["pose_time"] = parts["evidence"]["pose_time"] = -math.inf
        parts["identifier"]["time"] = parts["cadence"]["dated"] = -math.inf
        parts["attitude"]["time"] = parts["attitude"]["reported_at"] = -math.inf
        parts["attitude"]["up"], parts["attitude"]["upright"] = (0.0, 0.0, 1.0), 1.0
        parts["lift_off"]["time"], parts["lift_off"]["floor_height"] = math.inf, floor_height
        model["ground"] = surfaces_under(obstacles, floor_height, model["position"]).z
        parts["lift_off"]["surface"] = parts["lift_off"]["rest_height"] = model["ground"]
        parts["heading"]["verdict"][~onboard_pid] = Orientation.SOUND
        swarm["stated_delay"] = swarm["delay"] = delay
        for name in ("link_delay", "tilt_lag"):
            swarm[name] = model[name].mean()
        swarm["delay_bank"]["scores"] = identification.prior_scores(tuning.delay)

        self._filters = Filters(model, model.copy(), parts, swarm, packed(tuning))
        self._new, self._obstacles = (model.copy(), parts.copy()), obstacles
        self.latency, self._delay = latency, swarm["delay"]
        self._times = np.full(_HISTORY, -1e9)
        self._slots = np.zeros((_HISTORY, count), SLOT)
        self._tilt_world = np.zeros((_HISTORY, count), complex)
        self._reports = np.empty((count, 5))  # time, roll, pitch and the two sensors
        self._ticks, self._now = 0, 0.0
        self._origin: float | None = None
        self._moved = False

    @property
    def delay(self) -> float:
        return self._delay.item()

    def reset(self, drones: Bools) -> None:
        """Forget what was learned of these resting drones, but not where they are seen to stand."""
        model, parts = self._filters.model, self._filters.parts
        new_model, new_parts = (records[drones] for records in self._new)
        for name in ("time", "pose_time", "position", "yaw", "ground", "slack"):
            new_model[name] = model[name][drones]
        for name in ("kalman", "attitude", "last_pose", "cadence"):  # every pose renews these
            new_parts[name] = parts[name][drones]
        new_parts["lift_off"]["rest_height"] = parts["lift_off"]["rest_height"][drones]
        offset = model["marker_offset"][drones]  # with no heading, the marker stands for the centre
        new_model["position"][:, :2] += np.column_stack([offset.real, offset.imag])
        model[drones], parts[drones] = new_model, new_parts
        self._slots[:, drones] = self._tilt_world[:, drones] = 0

    def move(self, shift: Floats) -> None:
        """The drones and all their poses are displaced by this, (n, 3) m. That is no motion."""
        model, open_loop, parts, *_ = self._filters
        for records in (model, open_loop, parts["last_pose"]):
            records["position"] += shift
        for name in ("position", "mean", "anchor"):
            parts["evidence"][name] += shift
        parts["identifier"]["measured"]["position"] += shift[:, 0] + 1j * shift[:, 1]
        self._moved = True

    def update(self, observation: Observation, previous: Feedback) -> State:
        if self._origin is None:
            self._origin = observation.time
        self._ticks += 1
        filters, given, slot = self._filters, previous.setpoints, self._ticks % _HISTORY
        self._times[slot] = self._now
        now = self._now = float(max(observation.time - self._origin, self._now))
        history = History(self._times, self._slots, self._tilt_world, slot, now, self.delay)
        sent = given.roll, given.pitch, given.yaw_rate, given.thrust
        _record(filters, history, *sent, previous.life.steered, previous.life.touched_down)

        for frame in observation.frames:
            dated = float(min(frame.dated - self._origin, now))
            reporter = -1 if frame.reporter is None else frame.reporter
            position = np.ascontiguousarray(frame.position, dtype=float)
            quaternion = np.ascontiguousarray(frame.quaternion, dtype=float)
            if len(position) < len(previous.life.powered) or position.shape != (len(quaternion), 3):
                raise ValueError("a pose frame needs one row for each of the mission's bodies")
            fuse_frame(
                filters, history, dated, reporter, position, quaternion, previous.life.resting
            )
        reports = self._reports
        if (told := observation.telemetry) is None:
            reports[:] = np.nan
        else:
            reports[:, 0], reports[:, 1:3] = np.subtract(told.time, self._origin), told.tilt
            reports[:, 3], reports[:, 4] = told.accelerometer, told.barometer  # None gives NaN
        _weigh_evidence(filters, history, reports)
        powered = previous.life.powered
        state = _estimate(filters, history, reports, powered, previous.learned, self._obstacles)
        if self._moved:  # so that no learner's window spans the jump
            state.sample.usable[:] = self._moved = False
        return state
