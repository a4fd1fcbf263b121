"""The tuned numbers of estimation. A lag is the time constant of a first-order filter."""

from math import radians
from typing import NamedTuple

from cfswarm.core.observation import LONGEST_REPORT_WAIT


class ModelTuning(NamedTuple):
    substep: float = 0.005  # s, the longest step of the integration
    offset_lag: float = 0.1  # s for an attitude transient to die away
    gust_lag: float = 0.3  # s for a gust to die away while no pose comes


class NoiseTuning(NamedTuple):
    next_frame: float = 0.07  # s; poses further apart say little about noise
    memory: int = 150  # samples in the mean
    outlier: float = 9.0  # times the variance, at which a sample is clipped
    fewest: int = 5  # samples, before which none is clipped
    # A drone's own estimate is smooth and rounded, so its jumps hide its noise. That is at least:
    smooth_share: float = 0.02  # of its accuracy,
    rounding: float = 0.0003  # m, which whole millimetres add,
    most_smooth: float = 0.005  # m; a wide `accuracy` must not blunt the tests for false tracks


class CadenceTuning(NamedTuple):
    prompt: float = 0.04  # s of age at which a pose of a 50 Hz stream is replaced
    longest: float = LONGEST_REPORT_WAIT  # s, so that a growing backlog is still a dropout
    outage: float = 0.3  # s; a wait that says nothing about the rate
    memory: int = 30  # reports in the mean


class KalmanTuning(NamedTuple):
    least_noise: float = 0.001  # m; no position is trusted more
    stamp_jitter: float = 0.003  # s; speed turns an error in a pose's time into one in its position
    acceleration_noise: float = 0.01  # (m/s^2)^2 s, spectral density
    disturbance_walk: float = 3.0  # (m/s^2)^2 / s, spectral density
    position_variance: float = 0.01**2  # m^2 at a restart
    velocity_variance: float = 1e-3  # (m/s)^2 at a restart, which is at rest
    disturbance_variance: float = 0.1  # (m/s^2)^2 at a restart


class GateTuning(NamedTuple):
    too_late: float = 0.02  # s behind a filter that has moved on without the pose
    restart_age: float = 0.2  # s without a pose, after which a resting drone may be elsewhere
    jump: float = 0.08  # m from the prediction that is always accepted
    stamp_error: float = 0.06  # s by which a frame's time may mislead about its capture
    unknown_acceleration: float = 4.0  # m/s^2, widens the gate during a dropout
    widest: float = 1.5  # m, however long the dropout
    drift: float = 0.5  # m/s by which the gate of a drone in flight widens at most
    most_drift: float = 0.6  # m, likewise
    felt_drift: float = 0.15  # m/s, upward and downward, while its accelerometer is heard
    most_felt_drift: float = 0.15  # m
    surprise_lag: float = 3.0  # s for which a pose that needed such room leaves less for the next
    lost: float = 0.4  # s without a pose, after which a track that misses the gate is false
    flip: float = 0.6  # rad from the last attitude that is always accepted
    spin: float = 4.0  # rad/s, widens that during a dropout
    widest_turn: float = 0.9  # rad; no flip passes, and no single bad frame looks like a tumble
    deviations: float = 5.0  # of the measured noise, which widen each gate
    length_error: float = 0.1  # of a quaternion that is still taken for a rotation
    noise_free: float = 1e-5  # m; real markers jitter more than this between frames
    idle_thrust: float = 1e-3  # m/s^2 of specific thrust, under which the motors are off
    standing_height: float = 0.005  # m above the ground at which a drone may have landed
    standing_climb: float = 0.1  # m/s, unless it rises faster
    steady_change: float = 0.005  # rad of tilt, and share of thrust, that need not move a drone


class AttitudeTuning(NamedTuple):
    shortest_lag: float = 0.012  # s, of the smoothing of a clean attitude
    longest_lag: float = 0.3  # s, of the noisiest
    filtered_noise: float = 0.008  # rad; a noisier attitude is smoothed for longer
    bias_lag: float = 0.35  # s, which parts the tilt offset into a slow bias and a fast error
    largest_bias: float = 0.15  # rad; more is no trim
    error_lag: float = 0.3  # s over which that error is averaged
    notable_error: float = 0.05  # rad, above which a delay is sought that explains it
    timing: float = 0.12  # s by which a setpoint may act later than the measured delay says
    report_age: float = 0.1  # s that a reported tilt may be older than the longest delay
    report_gap: float = 0.2  # s, the most that one report counts for
    levelling_lag: float = 0.1  # s, of the thrust axis that is found on the floor
    largest_mount_tilt: float = 0.2  # rad; a drone that leans more is not standing level
    lost_age: float = 0.3  # s of positions without an orientation, after which it is not used


class GroundTuning(NamedTuple):
    rest_lag: float = 0.12  # s, smooths the height at which a drone stands
    lift_off_height: float = 0.015  # m above that, at which it is airborne
    lift_off_deviations: float = 5.0  # of the estimated height, if that is more
    lifting_thrust: float = 0.6  # of the weight; a drone may be off the floor before it is seen to
    highest_markers: float = 0.15  # m above a surface; one that rests higher stands on something
    usual_markers: float = 0.04  # m above it, where such a drone is expected to land
    highest_stand: float = 0.3  # m above it; a drone that rests higher is in a hand
    carried_off: float = 1.0  # s unseen, after which that hand has gone elsewhere
    clear_height: float = 0.12  # m above the ground: clear of most ground effect
    gain_time: float = 0.8  # s after lift-off that belongs to the thrust gain alone
    gain_lag: float = 0.25  # s, of the thrust gain
    least_gain: float = 0.5  # acceleration achieved per acceleration expected
    most_gain: float = 1.7  # likewise
    settling_time: float = 1.5  # s after lift-off in which the steady state follows quickly
    settling_rate: float = 3.0  # 1/s, during that time
    steady_slew: float = 0.25  # m/s^3, too slow for a neighbour's downwash to leave a mark
    sideways: float = 3.0  # times slower, so that one move's errors of gain and drag leave none
    free_lag: float = 3.0  # s, of the thrust in free air, so that a false track leaves little mark
    wash_radius: float = 0.25  # m from the axis of a drone above, within which its air may push
    wash_spread: float = 0.2  # m more for each metre under it
    wash_time: float = 0.6  # s for which that air stays
    largest_wash: float = 3.0  # m/s^2


class SensorTuning(NamedTuple):
    longest_gap: float = 0.2  # s for which an accelerometer's reading holds
    largest_bias: float = 1.0  # m/s^2 on the floor; a sensor that reads more is not used
    rest_samples: int = 30  # in the mean that is taken for the bias
    bias_lag: float = 2.5  # s in which the track teaches the bias in flight
    bias_gap: float = 0.3  # m/s^2 that count, so that a false track teaches little
    knock: float = 4.0  # m/s^2 beyond thrust and weight, which no air gives
    gust: float = 3.0  # m/s^2; a level force beyond this is a knock that the filter has smeared
    upset: float = 0.4  # rad off its commands, at which a drone's motion cannot be reckoned
    least_upright: float = 0.5  # cosine of the tilt that is allowed for
    least_noise: float = 0.3  # m/s^2; a smaller jump is never an outlier
    cushion_height: float = 0.25  # m above the ground, under which the barometer is not used
    baro_lag: float = 0.5  # s, smooths the barometer
    baro_offset_lag: float = 6.0  # s, quicker than a room's pressure wanders
    largest_baro_gap: float = 0.5  # m that count, since a door can make metres
    baro_bandwidth: float = 0.4  # rad/s at which the barometer corrects a blind drone


class EvidenceTuning(NamedTuple):
    deviations: float = 4.5  # of the measured noise, which widen each limit
    # A track that stands still.
    quiet: float = 0.0015  # m of noise, above which poses are averaged
    least_weight: float = 0.15  # of the newest pose in that average
    least_reach: float = 0.0005  # m that it must move, beyond its noise
    growth: float = 0.6  # of that reach, while the track stays within it
    calm: float = 0.25  # s, smooths the disturbance that the copy flies on with
    doubt: float = 0.05  # m that the drone should have moved, from which the track is probed
    sure: float = 0.02  # m that are enough, if it should also be fast
    probe: float = 1.0  # m/s^2
    noise_drift: float = 45.0  # m/s^2 of error in the disturbance, per metre of jitter when noisy
    least_speed: float = 0.2  # m/s that it should have, beyond what the probe needs to show
    low: float = 0.3  # m above the ground, up to which it may stand on something
    standing: float = 0.02  # m above the ground, under which it may be too heavy to rise
    unseen_rise: float = 0.4  # m that it should then have risen; a heavy drone shows before that
    backdated: float = 0.15  # s of the stillness that count as a dropout
    # A track that moves.
    memory: float = 1.5  # s in which the reckoning returns to the track
    smoothing: float = 0.1  # s, of the accelerations that are compared
    slack: float = 0.4  # m/s^2 that count of what only the track shows, so that noise cancels
    floor: float = 0.06  # m above the ground, under which a fall need not show
    sunk: float = 0.2  # m under its resting place, where a lifting drone's own estimate has run off
    unshown: float = 0.22  # m/s; real flights reach 0.14
    shake: float = 0.9  # s: m/s more for each m/s^2 of the accelerometer's noise, 4.5 deviations
    baro_gap: float = 0.2  # m by which the barometer bears the accelerometer out
    unwitnessed: float = 0.8  # m/s, by the commands alone
    lead: float = 0.4  # m/s^2 by which a track that runs ahead of them shows a new force
    excuse: float = 1.5  # s in which that force is then learned
    tilt: float = 0.12  # rad that a drone must tilt, beyond twice what its track shows
    tilt_time: float = 0.1  # s for which it must, since the reports lag a swing through level
    lost: float = 0.5  # s of dropout that a false track counts for, so that it is given up at once


class IdentifierTuning(NamedTuple):
    acceleration_noise: float = 0.001  # (m/s^2)^2 s, spectral density
    disturbance_walk: float = 0.2  # (m/s^2)^2 / s, spectral density in a breeze
    crowd: int = 40  # drones, from which a proved heading is checked in turns
    turn_spacing: float = 0.03  # s between those, which is as often as some drones report
    longest_gap: float = 0.12  # s between poses; after a longer one the whitening starts again
    lifting_time: float = 0.15  # s after lift-off in which a drone has hardly moved
    lifting_speed: float = 0.1  # m/s, standard deviation at a start in that time
    lifting_disturbance: float = 0.5  # m/s^2, likewise
    flying_speed: float = 1.0  # m/s, at a later start
    flying_disturbance: float = 2.0  # m/s^2, likewise
    least_gain: float = 0.6  # tilt response, as a share of the airframe file's
    most_gain: float = 1.4  # likewise
    heading_walk: float = radians(4) ** 2  # rad^2/s, as the onboard yaw drifts
    nis_lag: float = 0.04  # s over which the normalised innovation squared is averaged
    largest_nis: float = 50.0  # of one pose, so that a glitch is soon forgotten
    model_error: float = 0.1  # share of the response's power that the model may miss
    heading_error: float = 1.5  # the same for a heading that is unknown
    mirror_odds: float = 5.0  # log-likelihood by which a mirrored world must fit better
    anchor_rate: float = 2.0  # 1/s at which a trusted heading makes the estimate surer
    anchored: float = 0.99  # squared confidence at which that stops


class DelayTuning(NamedTuple):
    prior_deviation: float = 0.04  # s about the stated delay
    prior_depth: float = 2.5  # log-likelihood; no delay is less likely at first
    excited_time: float = 2.5  # s after lift-off for which the heading is excited
    activity_lag: float = 0.2  # s over which the response's power is averaged
    least_activity: float = 4.0  # 1/s of that power, above which the delay is learned in that time
    manoeuvre: float = 150.0  # 1/s, later on: setpoints that only mirror the gusts would mislead
    sharpest: float = 10.0  # log-likelihood between neighbouring delays; older evidence gives way
    ignored: float = 0.03  # s by which the firmware's PID trails a first-order lag; thrust does not


class CorrelationTuning(NamedTuple):
    high_pass: float = 0.15  # s, the lag of the slow part that is taken off as trim
    longest_gap: float = 0.1  # s; an orientation after a longer one does not count
    least_energy: float = 2e-4  # rad^2 s: a third of a second of the excitation
    trim: float = radians(1.5)  # rad that may show as a drone leaves the floor
    coherence: float = 0.6  # share of the measured tilt that the commands must explain
    least_response: float = 0.1  # share of the commanded tilt's energy that must be measured
    reversed_yaw: float = 0.2  # gain against the commanded turn, beyond the noise


class HeadingTuning(NamedTuple):
    period: float = 0.8  # s; slow enough that markers above the centre do not mask the response
    tilt: float = 0.09  # rad of excitation, which moves a drone by a centimetre
    direction: float = radians(30)  # rad; off both axes, so a wrong sign of either shows
    yaw_rate: float = 0.7  # rad/s of excitation, which turns a drone by 5 degrees
    most_periods: int = 3  # a dropout or noise can hide a response
    earliest: float = 0.3  # s after lift-off before any verdict
    sure: float = radians(20)  # rad, a standard deviation that passes the test
    quiet: float = 0.3  # share of that, under which a single marker is not excited
    gross: float = radians(50)  # rad of error in the measured tilt: decided at once
    wrong: float = radians(18)  # rad: decided at the end of a period
    astray: float = radians(35)  # rad of error in the motion
    deviations: float = 2.5  # of the motion's heading, which are added to those limits
    astray_time: float = 0.08  # s for which the motion must be astray
    fastest_drift: float = 0.1  # rad/s, of the onboard yaw
    mirror_time: float = 4.0  # s after lift-off in which a left-handed stream is looked for
    untested_trust: float = 1.2  # confidence in an untested heading; over 1, so noise costs none
    distrust: float = 2.0  # confidence lost per expected 1 - cos(error)
    breeze: float = 1.4  # m/s^2 of disturbance, whose turbulence the identifier allows for
    wind_time: float = 0.2  # s after lift-off; later, a heading error also looks like wind


class EstimatorTuning(NamedTuple):
    longest_tick: float = 0.1  # s; a stall must not jump the integrators or a path
    longest_wait: float = 0.35  # s that the filters stay at the newest frame, in case more are held
    drift_prior: float = 0.1  # m^2/s of evidence for the usual drift, about one gentle move
    model: ModelTuning = ModelTuning()
    noise: NoiseTuning = NoiseTuning()
    cadence: CadenceTuning = CadenceTuning()
    kalman: KalmanTuning = KalmanTuning()
    gate: GateTuning = GateTuning()
    attitude: AttitudeTuning = AttitudeTuning()
    ground: GroundTuning = GroundTuning()
    sensors: SensorTuning = SensorTuning()
    evidence: EvidenceTuning = EvidenceTuning()
    identifier: IdentifierTuning = IdentifierTuning()
    delay: DelayTuning = DelayTuning()
    correlation: CorrelationTuning = CorrelationTuning()
    heading: HeadingTuning = HeadingTuning()


class DatingTuning(NamedTuple):
    shortest_gap: float = 0.03  # s; a hold that is shorter does no harm
    gap_periods: float = 2.5  # between arrivals, beyond which frames were lost or held
    held_periods: float = 1.25  # by which a bunch may end late, if no frame was lost
    outage: float = 0.5  # s; a gap that says nothing about the rate
    intervals: int = 256  # between arrivals, from which the period is taken
    fewest_intervals: int = 16  # before which no gap is recognised


class BodyTuning(NamedTuple):
    bandwidth: float = 8.0  # rad/s of the critically damped filter
    jump: float = 0.3  # m from the prediction that is always accepted
    fastest: float = 3.0  # m/s, widens the gate during a dropout
    coast: float = 0.3  # s for which an unseen body keeps moving
    lost: float = 1.0  # s unseen, after which a body restarts wherever it is seen
    turn: float = 0.5  # rad from the predicted heading that is always accepted; a flip is not
    fastest_turn: float = 6.0  # rad/s, widens that gate during a dropout
