"""What the estimator tells the other stages on each tick, and what it is told in return.

Arrays have a drone axis and are in the world frame. They are made anew on every tick, so no
stage can reach another's state through them.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import FaultReport
from cfswarm.core.life import Life, Phase
from cfswarm.core.setpoints import Setpoints

COASTING_AGE = 0.06  # s without a pose, beyond the longest frame period
STALE_AGE = 0.5  # s without one, after which the estimate is too unsure to report anything from
LONGEST_HOLD = 0.2  # s for which a network may hold all frames back without anything being amiss

# Records that mostly kernels read are structured arrays, which cost far less to hand over.
# The estimate at the newest frame, with no prediction in it. Faults are judged on this.
POSTERIOR = np.dtype(
    [
        ("position", "f8", 3),  # m
        ("velocity", "f8", 3),  # m/s
        ("yaw", "f8"),  # rad
        ("drag", "f8", 3),  # m/s^2
        ("specific_thrust", "f8"),  # thrust per unit mass, m/s^2
        ("hover_accel", "f8"),  # the specific thrust that holds it in still air
        ("hover_thrust", "f8"),  # N that it would have to be sent to hover where it is
        ("upright", "f8"),  # cosine of the measured tilt
        ("unexplained_tilt", "f8"),  # rad of recent tilt that neither commands nor a delay explain
        ("position_error", "f8"),  # m, three standard deviations from the measured noise
        ("velocity_error", "f8"),  # m/s, likewise
        ("orientation", "i8"),  # `Orientation`
        ("track", "i8"),  # `Track`
        ("witnessed", "i8"),  # 1 if its accelerometer is being heard
        ("upset", "i8"),  # 1 if it reports a tilt that is far off its commands
        ("lifted", "f8"),  # m by which it may have risen further than its track shows
        ("heading_error", "f8"),  # rad, if that is `TURNED`
        # Level vectors as x + iy. The measured ones come from the positions alone.
        ("measured_velocity", "c16"),  # m/s
        ("measured_acceleration", "c16"),  # m/s^2
        ("commanded_acceleration", "c16"),  # m/s^2, from the commanded tilt
        ("rest_height", "f8"),  # z at which it last stood, moved with the `surface` under it
        ("marker_offset", "c16"),  # m from its centre to its single marker
    ]
)
# How a drone will answer its next setpoint.
RESPONSE = np.dtype(
    [
        ("acceleration", "f8", 3),  # m/s^2, until then
        ("thrust_gain", "f8"),  # acceleration achieved per acceleration expected
        ("roll_bias", "f8"),  # rad beyond the commanded
        ("pitch_bias", "f8"),
        ("tilt_error", "f8"),  # rad
        ("position_error", "f8"),  # as in `POSTERIOR`
        ("velocity_error", "f8"),
        ("confidence", "f8"),  # in the heading, 0 to 1: the share of a tilt worth asking for
        ("handedness", "f8"),  # the sign to give roll and yaw rate: -1 in a left-handed stream
        ("heading_shift", "f8"),  # rad by which the estimated heading was corrected on this tick
        # To add to the setpoint, so that the heading shows.
        ("roll_excitation", "f8"),  # rad
        ("pitch_excitation", "f8"),
        ("yaw_excitation", "f8"),  # rad/s
        ("lift_excitation", "f8"),  # m/s^2, so that a track shows that it is live
    ]
)


class Motion(NamedTuple):
    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s


class PoseSample(NamedTuple):
    """Each drone's newest accepted pose, unfiltered, for the learner."""

    time: Floats  # (n,) s, of capture
    position: Floats  # (n, 3) m
    modelled: Floats  # (n, 3) m/s^2 that thrust and gravity explain at that time
    usable: Bools  # (n,) the drone is seen, obeys, and flies clear of the floor
    noise: Floats  # (n,) m, its measured standard deviation along each axis


class Orientation(IntEnum):
    """What a drone's motion has shown of its measured orientation."""

    UNTESTED = 0
    SOUND = 1
    TURNED = 2  # its heading is off the nose
    WRONG = 3  # inverted, mirrored, or in another order
    MIRRORED = 4  # so are the positions: the stream's frame is left-handed


class Track(IntEnum):
    """Whether a drone's poses have shown what its commands did."""

    TRUSTED = 0
    STUCK = 1  # they stand still while the drone moves
    NEVER_ROSE = 2  # the same on the floor, with no sensor to tell that from a heavy drone
    CONTRADICTED = 3  # they move, but not as the drone does


class State(NamedTuple):
    time: float  # s since the first tick
    dt: float  # s since the last tick, capped
    at_now: Motion
    modelled: Floats  # (n, 3) m/s^2 that thrust and gravity explain now
    residual: Floats  # (n, 3) m/s^2, the Kalman filter's quick estimate of all the rest
    pose_age: Floats  # (n,) s since the last accepted pose, less the wait that a slow link explains
    unseen: Bools  # (n,) the newest frames lack its pose, or none has come for `LONGEST_HOLD`
    airborne: Bools  # (n,)
    surface: Floats  # (n,) z of what is under each drone: the floor, or a fixed obstacle's top
    ground: Floats  # (n,) z that it would have if it stood there
    sample: PoseSample
    at_capture: NDArray[np.void]  # (n,) `POSTERIOR`
    at_actuation: Motion  # for the moment at which the next setpoint takes effect
    axis: Floats  # (n, 3) of thrust, then
    yaw: Floats  # (n,) rad, then
    response: NDArray[np.void]  # (n,) `RESPONSE`
    after_tilt_lag: Motion  # one attitude lag later still: no new setpoint can change it
    delay: float  # s from sending a setpoint to its effect, as stated and measured
    look_ahead: float  # s from now to `after_tilt_lag`
    last_known: Floats  # (n, 14) one `descent.LastKnown` per drone


class Feedback(NamedTuple):
    """All that a stage may know of what the later ones did, which is as of the last tick."""

    life: Life
    setpoints: Setpoints  # that the drones are flying on
    learned: Bools  # (n,) the learner's mean is in its setpoint
    requested: Floats  # (n, 3) m/s^2 that the nominal controller asked for
    position_error: Floats  # (n,) m that it may be off, by its accuracy or while unseen
    descent_over: Bools  # (n,) its blind descent has run its course
    state: State | None = None  # None before the first tick
    faults: Sequence[FaultReport] = ()
    breached: bool = False  # the filter had no input that meets every row
    done: bool = False  # nothing is left to fly
    advancing: bool = False  # a drone is getting further along a route
    own_heading: bool = False  # a user's controller sets the headings, in place of the orders

    @classmethod
    def nothing(cls, count: int) -> Self:
        nobody, idle = np.zeros(count, dtype=bool), Setpoints.idle(count)
        life = Life.of(np.full(count, Phase.ABSENT.value), nobody)
        return cls(life, idle, nobody, np.zeros((count, 3)), np.zeros(count), nobody)
