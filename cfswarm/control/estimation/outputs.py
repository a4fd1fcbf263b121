"""Writes the `State` that the estimator hands on."""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import History
from cfswarm.control.estimation.model import (
    advance,
    gained_speed,
    model_axis,
    modelled_acceleration,
)
from cfswarm.control.estimation.tuning import EstimatorTuning, KalmanTuning
from cfswarm.control.geometry import clamp, norm, set_row, tilt_toward
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, allocating, jitable
from cfswarm.core.descent import COLUMNS, LastKnown
from cfswarm.core.state import POSTERIOR, RESPONSE, Motion, PoseSample, State


@jitable
def _last_known(drone: Record, largest_wash: float) -> LastKnown:
    steady, velocity = drone.steady_disturbance, drone.velocity
    hover = -steady[0], -steady[1], drone.free_hover * drone.thrust_gain / drone.mass
    wash = clamp(GRAVITY - drone.disturbance[2] - hover[2], 0.0, largest_wash)
    roll, pitch = tilt_toward(hover, drone.yaw)
    roll = (roll - drone.trim[0]) / drone.tilt_gain
    pitch = (pitch - drone.trim[1]) / drone.tilt_gain
    # The tilt that it has now still changes its speed before the new one arrives.
    model, to_body = drone.model_tilt, cmath.rect(1.0, -drone.yaw)
    speed, gained = complex(velocity[0], velocity[1]) * to_body, gained_speed(drone) * to_body
    tilted = GRAVITY * complex(model[1] - pitch, roll - model[0])
    coming = drone.tilt_lag * (tilted + drone.drift * gained - drone.drag[0] * speed)
    speed, gained = speed + coming, gained + coming
    return LastKnown(
        hover_thrust=min(norm(hover) * drone.mass / drone.thrust_gain, drone.max_thrust),
        hover_roll=drone.handedness * roll,
        hover_pitch=pitch,
        forward_speed=speed.real,
        left_speed=drone.handedness * speed.imag,
        climb_speed=velocity[2],
        height=drone.position[2] - drone.ground,
        forward_gained=gained.real,
        left_gained=drone.handedness * gained.imag,
        drift=drone.drift,
        drag=drone.drag[0],
        wash=wash * (drone.time < drone.shaded_until),
        forward_aside=0.0,
        left_aside=0.0,
    )


@allocating
def blank_state(n: int, time: float, dt: float, delay: float, look_ahead: float) -> State:
    rows = n, 3
    return State(
        time=time,
        dt=dt,
        at_now=Motion(np.zeros(rows), np.zeros(rows)),
        modelled=np.zeros(rows),
        residual=np.zeros(rows),
        pose_age=np.zeros(n),
        unseen=np.zeros(n, np.bool_),
        airborne=np.zeros(n, np.bool_),
        surface=np.zeros(n),
        ground=np.zeros(n),
        sample=PoseSample(
            np.zeros(n), np.zeros(rows), np.zeros(rows), np.zeros(n, np.bool_), np.zeros(n)
        ),
        at_capture=np.zeros(n, POSTERIOR),
        at_actuation=Motion(np.zeros(rows), np.zeros(rows)),
        axis=np.zeros(rows),
        yaw=np.zeros(n),
        response=np.zeros(n, RESPONSE),
        after_tilt_lag=Motion(np.zeros(rows), np.zeros(rows)),
        delay=delay,
        look_ahead=look_ahead,
        last_known=np.zeros((n, COLUMNS)),
    )


@jitable
def write_prediction(
    state: State, i: int, drone: Record, history: History, tilt_lag: float, tuning: EstimatorTuning
) -> None:
    """Delay compensation: the setpoints already sent carry `drone`, a copy, into the future."""
    advance(drone, state.time, history, i, tuning.model)
    set_row(state.at_now.position, i, drone.position)
    set_row(state.at_now.velocity, i, drone.velocity)
    set_row(state.modelled, i, modelled_acceleration(drone, model_axis(drone)))
    for k in range(3):
        state.residual[i, k] = drone.disturbance[k] - drone.drag[k] * drone.velocity[k]

    advance(drone, state.time + history.delay + drone.link_delay, history, i, tuning.model)
    set_row(state.at_actuation.position, i, drone.position)
    set_row(state.at_actuation.velocity, i, drone.velocity)
    axis = model_axis(drone)
    set_row(state.axis, i, axis)
    state.yaw[i], response = drone.yaw, state.response[i]
    response.thrust_gain, response.handedness = drone.thrust_gain, drone.handedness
    response.roll_bias, response.pitch_bias = drone.tilt_bias[0], drone.tilt_bias[1]
    for k, modelled in enumerate(modelled_acceleration(drone, axis)):
        response.acceleration[k] = modelled + state.residual[i, k]
        lag = min(drone.thrust_lag, tilt_lag) if k == 2 else tilt_lag
        acceleration = response.acceleration[k] if drone.airborne else 0.0
        coasted = drone.position[k] + tilt_lag * drone.velocity[k]
        state.after_tilt_lag.position[i, k] = coasted + 0.5 * lag * lag * acceleration
        state.after_tilt_lag.velocity[i, k] = drone.velocity[k] + lag * acceleration

    if drone.airborne:
        # The onboard level's drift and the drag both grow as it gains speed. The bias trails the
        # one, and a tilt that is sent against the other comes late.
        gaining = complex(response.acceleration[0], response.acceleration[1])
        ahead = drone.drift * tuning.attitude.bias_lag - drone.drag[0] * drone.tilt_lag
        tilt = gaining * cmath.rect(ahead / GRAVITY, -drone.yaw)
        response.roll_bias -= tilt.imag
        response.pitch_bias += tilt.real

    lifting = tuning.ground.lifting_thrust * GRAVITY * drone.mass
    if drone.airborne or drone.thrust * drone.thrust_gain > lifting:
        for column, value in enumerate(_last_known(drone, tuning.ground.largest_wash)):
            state.last_known[i, column] = value


@jitable
def write_posterior(
    state: State, i: int, drone: Record, parts: Record, tuning: KalmanTuning
) -> None:
    attitude, out, response = parts.attitude, state.at_capture[i], state.response[i]
    noise, covariance = math.sqrt(parts.kalman.noise.variance), parts.kalman.covariance
    state.sample.time[i], state.sample.noise[i] = drone.pose_time, noise
    set_row(state.sample.position, i, parts.last_pose.position)
    set_row(state.sample.modelled, i, modelled_acceleration(drone, model_axis(drone)))
    state.airborne[i], state.ground[i] = drone.airborne, drone.ground
    state.surface[i] = parts.lift_off.surface
    for k in range(3):
        out.position[k], out.velocity[k] = drone.position[k], drone.velocity[k]
        out.drag[k] = -drone.drag[k] * drone.velocity[k]
    out.specific_thrust = drone.thrust * drone.thrust_gain / drone.mass
    out.hover_accel = GRAVITY - drone.steady_disturbance[2]
    out.hover_thrust = (GRAVITY - drone.disturbance[2]) * drone.mass / drone.thrust_gain
    out.upright, out.unexplained_tilt = attitude.upright, attitude.unexplained_tilt
    out.yaw, out.marker_offset = drone.yaw, drone.marker_offset
    out.rest_height, response.tilt_error = parts.lift_off.rest_height, attitude.tilt_error
    sigmas = 3 * min(noise / tuning.least_noise, 1.0)  # only the noise that was measured counts
    out.position_error = response.position_error = sigmas * math.sqrt(covariance.pp)
    out.velocity_error = response.velocity_error = sigmas * math.sqrt(covariance.vv)
    out.orientation, out.heading_error = parts.heading.verdict, parts.heading.error
    out.track, out.witnessed = parts.evidence.track, math.isfinite(drone.felt)
    out.lifted, out.upset = parts.evidence.lifted, parts.sensors.upset_at == parts.sensors.time
    measured = parts.identifier.measured
    out.measured_velocity = measured.velocity
    out.measured_acceleration = measured.disturbance - drone.drag[0] * measured.velocity
    told = complex(drone.model_tilt[1], -drone.model_tilt[0])
    out.commanded_acceleration = told * cmath.rect(GRAVITY * drone.confidence, drone.yaw)
