"""The disturbance observer's tuned numbers, beyond those that an airframe file sets."""

from typing import NamedTuple

from cfswarm.core.arrays import GRAVITY


class WindowTuning(NamedTuple):
    max_gap: float = 0.085  # s between poses; a longer gap starts the window again
    sample_spacing: float = 0.008  # s; faster frames join the window, but do not each give a sample
    crowd: int = 40  # for each so many drones, a drone samples a tick less often
    most_turns: int = 3  # ticks between samples, at which windows still overlap by 85 %
    turn_spacing: float = 0.009  # s for each of those, after which it samples anyway, at a low rate
    usual_noise: float = 0.0012  # m; noisier poses get a longer window
    max_span: float = 0.5  # s, the longest that it then gets
    least_speed: float = 0.15  # m/s; below this a position says little about when it was captured
    least_poses: int = 5  # in a window, for the misfit of a parabola to say anything
    jitter_ratio: float = 2.5  # of the whole misfit to that across the track, which shows jitter
    grid_misfit: float = 0.5  # share of the misfit that a grid of frames must get below
    grid_slack: float = 0.7  # frames by which an interval may exceed the shortest and count as one
    max_frames: int = 8  # between two poses, on the finest grid that is tried


class BoundTuning(NamedTuple):
    std_period: float = 0.2  # s between looks at a calibrated GP, for its deviation and tangent
    std_samples: int = 60  # at most, spread evenly; neighbours in time add little to one another
    unfitted_std: float = 0.2  # m/s^2, which stands in for that until the first fit
    settling: float = 0.5  # s at the start in which errors show only that nothing was known yet
    error_memory: float = 1.5  # s over which errors are averaged
    error_ratio: float = 2.0  # times the average that an error counts at most, lest a gust linger
    error_step: float = 0.3  # m/s^2 on top of that, so that the average can rise from zero
    peak_memory: float = 0.7  # s in which the largest recent error fades
    peak_gain: float = 1.5  # a part's bound is at least this many times that error
    norm_peak_gain: float = 2.0  # and the norm's, whose floor is lower
    # Times `std_floor`. With these, the bound on the norm covers 99.75 % of real flights' samples,
    # and so do the other two together.
    norm_floor: float = 1.2
    level_floor: float = 1.5
    vertical_floor: float = 1.6
    vertical_gain: float = 1.3  # times `error_gain`: one axis's error has longer tails than a norm
    grace: float = 0.3  # s without a sample before the bound starts to grow
    prior_fade: float = 1.0  # s from the prior bound to the calibrated one, and back


class WakeTuning(NamedTuple):
    least_gap: float = 0.1  # m below a drone, at which its wake begins
    reach: float = 3.0  # m below it, at which the wake is taken to have died away
    least_upright: float = 0.5  # cosine of the tilt beyond which a wake does not go down
    cutoff: float = 12.0  # squared widths of the widest shape, beyond which it is negligible
    shape_std: float = 0.4  # the prior's deviation of the weights from one another
    peak_std: float = 0.3  # and of their sum, the peak, which is known better than the shape
    misfit: float = 0.15  # the share of a change that no weights explain, as a deviation
    wander: float = 0.3  # the same share of the force at a wake's edge, which the wind moves about
    settling: float = 2.0  # s at an edge, after which the learner's errors show how much that is
    noise: float = 0.15  # m/s^2, the learner's usual error
    memory: float = 120.0  # s in which evidence fades


class RegressorTuning(NamedTuple):
    """For a user's regressor."""

    period: float = 0.2  # s between its local models, as between a GP's tangents
    position_step: float = 0.1  # m each way, over which their slope is taken
    velocity_step: float = 0.3  # m/s, likewise
    stale: float = 1.0  # s from the question, after which an answer is late, and is not flown
    reach: float = 1.0  # m/s^2 from the observer's estimate; the filter has the authority for that
    slew: float = 3.0  # m/s^3; drag changes by half of that, and the bound keeps up with it
    held_back: float = 1.0  # s at its `reach`, after which that is told
    quiet: float = 10.0  # s without a warning's cause, after which it is told anew


class LearnerTuning(NamedTuple):
    window: WindowTuning = WindowTuning()
    bound: BoundTuning = BoundTuning()
    wake: WakeTuning = WakeTuning()
    regressor: RegressorTuning = RegressorTuning()
    tangent_reach: float = 0.4  # length scales within which the GP's tangent stands in for it
    full_refits: float = 3.0  # update periods between refits of a full GP, which moves little
    max_sample: float = 5 * GRAVITY  # m/s^2; more is a collision or a marker swap, and is not kept
    max_tick: float = 0.04  # s; a late tick must not weigh more, nor release a burst of requests
    retry: float = 0.1  # s until a drone with nothing new to fit is looked at again
    fallback_lag: float = 0.3  # s, which smooths the Kalman filter's residual
    fallback_fade: float = 0.15  # s; the fallback gives way as quickly as the bias term sets in
    max_fallback: float = 3.0  # m/s^2 on each axis, the most that is cancelled without the learner


LEARNER_TUNING = LearnerTuning()
