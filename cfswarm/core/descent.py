"""The blind descent: how a drone comes down when nothing measures it any more.

The station uses it for a drone that motion capture has lost, and the link process for every
drone when the station has died. A drone that lands by itself carries it as a trajectory.
"""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import GRAVITY, Floats

STATION_TIMEOUT = 0.3  # s without setpoints, after which the link process takes over
# The firmware's complementary filter takes a change of speed for tilt, at this rate, and forgets it
# as fast. Unanswered, that sends a drone back the way it came after it has braked.
DRIFT_RATE = 0.4  # 1/s
# Until it is measured. The Kalman estimator has none, and this leaves the least speed with either.
USUAL_DRIFT = 0.75 * DRIFT_RATE


class DescentTuning(NamedTuple):
    brake: float = 3.5  # m/s^2, horizontal: a tilt that the attitude loop holds well
    shortest_brake: float = 0.25  # s, beyond that loop's lag
    sink_speed: float = 0.55  # m/s, so that errors still leave it short of a crash
    push: float = 0.4  # s in which that speed is reached
    least_lift: float = 0.6  # of the weight, so that the attitude stays under control
    sink_bias: float = 0.3  # m/s^2 under hover, so that an overestimated hover is no climb
    bias_growth: float = 1.0  # m/s^3 from when it should be down: for ground effect, or if late
    max_bias: float = 2.2  # m/s^2
    tail: float = 2.0  # s that the motors run on after that, in case it is not
    tail_per_metre: float = 0.3  # s more, since errors grow with the way down
    aside_acceleration: float = 3.0  # m/s^2, the peak of a move aside
    shortest_aside: float = 0.8  # s that such a move takes, beyond the attitude loop's lag
    far_aside: float = 0.5  # m; a move this long is mostly over before the drone sinks
    wash_time: float = 0.8  # s in which the downwash fades, as the drone above moves aside
    fade: float = 0.4  # s in which they stop

    @property
    def hardest_push(self) -> float:
        """m/s^2 with which the vertical speed is changed."""
        return (1 - self.least_lift) * GRAVITY - self.sink_bias


DESCENT = DescentTuning()


class LastKnown(NamedTuple):
    """A drone's state when its last setpoint takes effect. All zero on the floor."""

    hover_thrust: float  # N, in free air
    hover_roll: float  # rad, the command that holds it still against trim and wind
    hover_pitch: float
    forward_speed: float  # m/s, along the heading
    left_speed: float
    climb_speed: float
    height: float  # m above the surface on which its way ends
    forward_gained: float = 0.0  # m/s of recent change, which the onboard filter takes for tilt
    left_gained: float = 0.0
    drift: float = USUAL_DRIFT  # 1/s: the acceleration that this gives, per speed gained
    drag: float = 0.0  # 1/s, horizontal
    wash: float = 0.0  # m/s^2 with which other drones' air pushes it down
    forward_aside: float = 0.0  # m that it is to move beyond where it stops, to free floor
    left_aside: float = 0.0

    def at_rest(self) -> "LastKnown":
        hover = self.hover_thrust, self.hover_roll, self.hover_pitch
        return LastKnown(*hover, 0, 0, 0, self.height, drift=self.drift, drag=self.drag)


COLUMNS = len(LastKnown._fields)
ON_THE_FLOOR = LastKnown(0, 0, 0, 0, 0, 0, 0)


class BlindCommand(NamedTuple):
    roll: float  # rad
    pitch: float  # rad
    thrust: float  # N


def coast(known: LastKnown, roll: float, pitch: float, thrust: float, held: float) -> LastKnown:
    """`known` after the drone has held its last setpoint for `held` seconds more.

    A full tilt held for the station's timeout changes the speed by over 1 m/s, so a descent
    from the old state could brake the wrong way. The model is the descent's own: the hover
    command gives no acceleration, and thrust is proportional to its command.
    """
    if known.hover_thrust <= 0:
        return known
    level = math.cos(known.hover_roll) * math.cos(known.hover_pitch)
    lift = GRAVITY * thrust / known.hover_thrust / level  # m/s^2 along the drone's axis
    forward = lift * math.cos(roll) * math.sin(pitch) - GRAVITY * math.tan(known.hover_pitch)
    left = GRAVITY * math.sin(known.hover_roll) / level - lift * math.sin(roll)
    up = lift * math.cos(roll) * math.cos(pitch) - GRAVITY - known.wash
    height = known.height + known.climb_speed * held + up * held**2 / 2
    if height <= 0:  # the floor has stopped it; braking that fall would make it jump
        return known.at_rest()._replace(height=0)
    forward += known.drift * known.forward_gained - known.drag * known.forward_speed
    left += known.drift * known.left_gained - known.drag * known.left_speed
    kept = math.exp(-DRIFT_RATE * held)
    return known._replace(
        forward_speed=known.forward_speed + forward * held,
        left_speed=known.left_speed + left * held,
        climb_speed=known.climb_speed + up * held,
        height=height,
        forward_gained=kept * known.forward_gained + forward * held,
        left_gained=kept * known.left_gained + left * held,
    )


def descent_duration(known: LastKnown, tuning: DescentTuning = DESCENT) -> float:
    """Seconds from the start of the descent until the motors are off."""
    if known.hover_thrust <= 0:
        return 0.0
    tail = tuning.tail + tuning.tail_per_metre * max(known.height, 0.0)
    return _arrival(known, tuning) + tail + tuning.fade


class _Timing(NamedTuple):
    push: float  # s in which the vertical speed is changed
    aside: float  # s that the move aside takes
    wait: float  # s before it begins to sink


def _timing(known: LastKnown, tuning: DescentTuning) -> _Timing:
    push = max(tuning.push, (tuning.sink_speed + known.climb_speed) / tuning.hardest_push)
    far = math.hypot(known.forward_aside, known.left_aside)
    aside = max(math.sqrt(math.tau * far / tuning.aside_acceleration), tuning.shortest_aside)
    return _Timing(push, aside, (aside - tuning.push) * min(far / tuning.far_aside, 1.0))


def _arrival(known: LastKnown, tuning: DescentTuning) -> float:
    """When it reaches the floor, if the hover thrust is right."""
    push, _, wait = _timing(known, tuning)
    stopped_at = known.height + known.climb_speed * push / 2
    return max(wait + push / 2 + stopped_at / tuning.sink_speed, 0.0)


def climb_speed(known: LastKnown, elapsed: float, tuning: DescentTuning = DESCENT) -> float:
    """m/s upward that the descent should have after `elapsed` seconds."""
    push, _, wait = _timing(known, tuning)
    sinking = min(max((elapsed - wait) / push, 0.0), 1.0)
    return known.climb_speed * max(1 - elapsed / push, 0.0) - tuning.sink_speed * sinking


def descend(known: LastKnown, elapsed: float, tuning: DescentTuning = DESCENT) -> BlindCommand:
    """The setpoint `elapsed` seconds in: brake, move aside, sink, then fade the motors out."""
    remaining = descent_duration(known, tuning) - elapsed
    if remaining <= 0:
        return BlindCommand(0.0, 0.0, 0.0)
    push, aside_time, wait = _timing(known, tuning)
    overdue = max(elapsed - _arrival(known, tuning), 0.0)
    lift = GRAVITY - min(tuning.sink_bias + tuning.bias_growth * overdue, tuning.max_bias)
    lift -= (elapsed < push) * known.climb_speed / push
    lift -= (wait <= elapsed < wait + push) * tuning.sink_speed / push
    lift += known.wash * max(1 - elapsed / tuning.wash_time, 0.0)
    lift = max(lift, tuning.least_lift * GRAVITY)

    # Level vectors are forward + i left.
    speed = complex(known.forward_speed, known.left_speed)
    brake_time = max(abs(speed) / tuning.brake, tuning.shortest_brake)
    braked = min(elapsed / brake_time, 1.0)
    gained = complex(known.forward_gained, known.left_gained) * math.exp(-DRIFT_RATE * elapsed)
    gained -= braked * speed * math.exp(-DRIFT_RATE * max(elapsed - brake_time, 0.0))
    pace = complex(known.forward_aside, known.left_aside) / aside_time
    turn = math.tau * min(elapsed / aside_time, 1.0)
    aside_speed = pace * (1 - math.cos(turn))
    moved = pace * aside_time * (turn - math.sin(turn)) / math.tau
    forgotten = math.exp(-DRIFT_RATE * max(elapsed - aside_time / 2, 0.0))
    gained += aside_speed - DRIFT_RATE * moved * forgotten
    wanted = pace * math.tau / aside_time * math.sin(turn) - (braked < 1) * speed / brake_time
    unasked = known.drift * gained - known.drag * ((1 - braked) * speed + aside_speed)  # m/s^2
    roll, pitch, thrust = _command(known, wanted - unasked, lift)
    return BlindCommand(roll, pitch, thrust * min(remaining / tuning.fade, 1.0))


def _command(known: LastKnown, level: complex, lift: float) -> BlindCommand:
    """For a specific force of `level` (forward + i left) and `lift`, m/s^2."""
    slope = level / lift
    roll = known.hover_roll - math.atan(slope.imag)
    pitch = known.hover_pitch + math.atan(slope.real)
    thrust = known.hover_thrust * lift / GRAVITY * math.hypot(1.0, abs(slope))
    return BlindCommand(roll, pitch, thrust)


class Halt(NamedTuple):
    command: BlindCommand
    duration: float  # s
    rest: LastKnown  # the state in which it leaves the drone


def halt(known: LastKnown, tuning: DescentTuning = DESCENT) -> Halt:
    """The braking alone, as one command. The descent from `rest` ends where that from `known` does,
    and changes far more slowly in flight."""
    speed, climb = complex(known.forward_speed, known.left_speed), known.climb_speed
    gained = complex(known.forward_gained, known.left_gained)
    duration = max(abs(speed) / tuning.brake, abs(climb) / tuning.hardest_push, 0.05)
    unasked = known.drift * (gained - speed / 2) - known.drag * speed / 2
    lift = GRAVITY - climb / duration + known.wash
    gained = gained * math.exp(-DRIFT_RATE * duration) - speed * math.exp(
        -DRIFT_RATE * duration / 2
    )
    rest = known._replace(
        forward_speed=0.0,
        left_speed=0.0,
        climb_speed=0.0,
        height=max(known.height + climb * duration / 2, 0.0),
        forward_gained=gained.real,
        left_gained=gained.imag,
    )
    return Halt(_command(known, -speed / duration - unasked, lift), duration, rest)


def outline(rest: LastKnown, tuning: DescentTuning = DESCENT) -> tuple[Floats, Floats]:
    """The descent from rest as seven straight lines: (8,) times, and (8, 3) `BlindCommand`s.

    They are shifted so that the move aside, and the sinking, each give the same speed and distance.
    """
    (push, aside, wait), arrival = _timing(rest, tuning), _arrival(rest, tuning)
    end = descent_duration(rest, tuning)
    fading = end - tuning.fade
    lowest = min(arrival + (tuning.max_bias - tuning.sink_bias) / tuning.bias_growth, fading)
    times = np.sort([0.0, aside / 4, 3 * aside / 4, aside, arrival, lowest, fading, end])
    for k in range(1, len(times)):  # no two may coincide
        times[k] = max(times[k], times[k - 1] + 0.01)
    commands = np.array([descend(rest, time + 1e-6, tuning) for time in times.tolist()])
    # Gauss's two points in each stretch over which the commands are smooth.
    edges = np.unique([*times, aside / 2, wait, wait + push])
    widths = np.repeat(np.diff(edges), 2)
    points = np.repeat(edges[:-1], 2) + widths * np.resize([0.2113, 0.7887], len(widths))
    lines = np.column_stack([np.interp(points, times, unit) for unit in np.eye(len(times))])
    wanted = _forces(np.array([descend(rest, time, tuning) for time in points.tolist()]))
    per_force = np.array([1 / (rest.hover_thrust or 1)] * 2 + [1])  # at a hover
    sinking = (times >= aside) & (times <= arrival), (points > aside) & (points < arrival)
    for knots, during in (sinking, (times < aside, points < aside)):
        moments = widths * during * [np.ones(len(points)), points]
        shift = np.linalg.pinv(moments @ lines[:, knots]) @ moments
        for _ in range(3):  # Newton's method
            commands[knots] += shift @ (wanted - _forces(lines @ commands)) * per_force
    return times, commands


def _forces(commands: Floats) -> Floats:
    """To the right, forward and up."""
    roll, pitch, thrust = commands.T
    upright = thrust * np.cos(roll)
    return np.column_stack(
        [thrust * np.sin(roll), upright * np.sin(pitch), upright * np.cos(pitch)]
    )
