"""Writes the `State` that the estimator hands on."""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import History
from cfswarm.control.estimation.kalman import LEAST_NOISE
from cfswarm.control.estimation.model import (
    advance,
    gained_speed,
    model_axis,
    modelled_acceleration,
)
from cfswarm.control.estimation.noise import deviation
from cfswarm.control.geometry import norm, set_row, tilt_toward
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, allocating, jitable
from cfswarm.core.descent import COLUMNS, LastKnown
from cfswarm.core.state import POSTERIOR, RESPONSE, Motion, PoseSample, State

_LIFTING = 0.6  # of the weight: with this thrust a drone may be off the floor before it is seen to


@jitable
def _last_known(drone: Record) -> LastKnown:
    steady, velocity = drone.steady_force, drone.velocity
    hover = -steady[0], -steady[1], GRAVITY - steady[2]
    roll, pitch = tilt_toward(hover, drone.yaw)
    roll, pitch = (
        (roll - drone.trim[0]) / drone.tilt_gain,
        (pitch - drone.trim[1]) / drone.tilt_gain,
    )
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
    )


@allocating
def blank_state(n: int, time: float, dt: float, delay: float, look_ahead: float) -> State:
    rows, values, flags = np.zeros((11, n, 3)), np.zeros((5, n)), np.zeros((3, n), np.bool_)
    return State(
        time=time,
        dt=dt,
        at_now=Motion(rows[0], rows[1]),
        modelled=rows[2],
        residual=rows[3],
        pose_age=values[0],
        unseen=flags[2],
        airborne=flags[0],
        ground=values[1],
        sample=PoseSample(values[2], rows[4], rows[5], flags[1], values[4]),
        at_capture=np.zeros(n, POSTERIOR),
        at_actuation=Motion(rows[6], rows[7]),
        axis=rows[8],
        yaw=values[3],
        response=np.zeros(n, RESPONSE),
        after_tilt_lag=Motion(rows[9], rows[10]),
        delay=delay,
        look_ahead=look_ahead,
        last_known=np.zeros((n, COLUMNS)),
    )


@jitable
def write_prediction(
    state: State, i: int, drone: Record, parts: Record, history: History, tilt_lag: float
) -> None:
    """Delay compensation: the setpoints already sent carry `drone`, a copy, into the future."""
    state.sample.time[i], state.sample.noise[i] = drone.seen, deviation(parts.kalman.noise)
    set_row(state.sample.position, i, parts.last_pose.position)
    set_row(state.sample.modelled, i, modelled_acceleration(drone))

    advance(drone, state.time, history, i)
    set_row(state.at_now.position, i, drone.position)
    set_row(state.at_now.velocity, i, drone.velocity)
    set_row(state.modelled, i, modelled_acceleration(drone))
    for k in range(3):
        state.residual[i, k] = drone.force[k] - drone.drag[k] * drone.velocity[k]

    advance(drone, state.time + history.delay + drone.link_delay, history, i)
    set_row(state.at_actuation.position, i, drone.position)
    set_row(state.at_actuation.velocity, i, drone.velocity)
    set_row(state.axis, i, model_axis(drone))
    state.yaw[i], response = drone.yaw, state.response[i]
    response.thrust_gain, response.tilt_error = drone.thrust_gain, parts.attitude.tilt_error
    response.position_error, response.velocity_error = _errors(parts)
    response.handedness = drone.handedness
    response.roll_bias, response.pitch_bias = drone.tilt_bias[0], drone.tilt_bias[1]
    for k, modelled in enumerate(modelled_acceleration(drone)):
        response.acceleration[k] = modelled + state.residual[i, k]
        lag = min(drone.thrust_lag, tilt_lag) if k == 2 else tilt_lag
        push = response.acceleration[k] if drone.airborne else 0.0
        position, velocity = drone.position[k], drone.velocity[k]
        state.after_tilt_lag.position[i, k] = (
            position + tilt_lag * velocity + 0.5 * lag * lag * push
        )
        state.after_tilt_lag.velocity[i, k] = velocity + lag * push

    if drone.airborne or drone.thrust * drone.thrust_gain > _LIFTING * GRAVITY * drone.mass:
        for column, value in enumerate(_last_known(drone)):
            state.last_known[i, column] = value


@jitable
def write_posterior(state: State, i: int, drone: Record, parts: Record) -> None:
    attitude, out = parts.attitude, state.at_capture[i]
    state.airborne[i], state.ground[i] = drone.airborne, drone.ground
    for k in range(3):
        out.position[k], out.velocity[k] = drone.position[k], drone.velocity[k]
        out.drag[k] = -drone.drag[k] * drone.velocity[k]
    out.specific_thrust = drone.thrust * drone.thrust_gain / drone.mass
    out.hover_accel = GRAVITY - drone.steady_force[2]
    out.hover_thrust = (GRAVITY - drone.force[2]) * drone.mass / drone.thrust_gain
    out.upright, out.unexplained_tilt = attitude.upright, attitude.unexplained_tilt
    out.yaw, out.rest_height, out.marker_offset = (
        drone.yaw,
        parts.lift_off.rest_height,
        drone.marker_offset,
    )
    out.position_error, out.velocity_error = _errors(parts)
    out.orientation, out.heading_error = parts.heading.verdict, parts.heading.error
    measured = parts.identifier.measured
    out.measured_velocity = measured.velocity
    out.measured_acceleration = measured.force - drone.drag[0] * measured.velocity
    told = complex(drone.model_tilt[1], -drone.model_tilt[0])
    out.commanded_acceleration = told * cmath.rect(GRAVITY * drone.confidence, drone.yaw)


@jitable
def _errors(parts: Record) -> tuple[float, float]:
    """Three standard deviations of what the measured noise does to position and velocity."""
    c = parts.kalman.covariance
    share = min(deviation(parts.kalman.noise) / LEAST_NOISE, 1.0)
    return 3 * share * math.sqrt(c.pp), 3 * share * math.sqrt(c.vv)
