"""Checks a moving reference against the arena, the airframes and the other drones' references."""

from collections.abc import Iterator

import numpy as np

from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.reference import Bodies
from cfswarm.core.setpoints import FASTEST_TURN
from cfswarm.mission.planning.clearance import FACES, WALL_MARGIN, clearances, point_text
from cfswarm.mission.planning.legs import Leg
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Step

SAMPLE_INTERVAL = 0.02  # s
MOST_SAMPLES = 20_000
MOST_POINTS = 500_000  # samples times drones
MOST_PAIR_SAMPLES = 20_000_000
SMOOTHING = 0.2  # s; a briefer peak is lost in the attitude loop's lag
JUMP = 0.1  # m
ABRUPT_SPEED = 0.5  # m/s, at a path's first or last point
NOTABLE_YAW_LAG = 0.2  # rad


def check_paths(
    mission: Mission, step: Step, leg: Leg, bodies: Bodies, others: Floats
) -> Iterator[Finding]:
    """`others` (n, 3) is where the drones that are not in the leg stay; NaN if they do not."""
    most = min(MOST_SAMPLES, MOST_POINTS // len(mission.drones))
    count = int(np.clip(leg.duration / SAMPLE_INTERVAL, 50, most))
    times = np.linspace(0, leg.duration * (1 - 1e-6), count)
    references = [leg.reference(time, bodies) for time in times]
    samples = np.array([(each.position, each.velocity, each.acceleration) for each in references])
    samples[:, 0, ~leg.drones] = others[~leg.drones]
    paths = steps.paths_of(step)
    for index, (name, drone) in enumerate(mission.drones.items()):
        position, velocity, acceleration = samples[:, :, index].transpose(1, 0, 2)
        if not (leg.drones[index] and np.ptp(position, axis=0).any()):
            continue
        path = paths.get(name)
        what = f"its trajectory {path.file}" if path else "its path"
        for cause, warning in _room(mission, times, position):
            yield Finding(name, f"{what} {cause}", how_to_move(step), warning)
        if excess := _effort(drone.airframe, times, velocity, acceleration):
            slower = _slowing(drone.airframe, times, velocity, acceleration)
            mend = f"set its `time_scale` to {path.time_scale * slower:.3g}" if path else "slow it"
            yield Finding(name, f"{what} {excess}", mend)
        if path and (cause := _roughness(times, position, velocity, path.duration)):
            yield Finding(name, f"{what} {cause}, so the drone will lag", "smooth it", warning=True)
    yield from _turns(mission, paths, times, np.array([each.yaw_rate for each in references]))
    yield from _collisions(mission, times, samples[:, 0])


def how_to_move(step: Step) -> str:
    if isinstance(step, steps.Orbit):
        return "change the orbit's `radius` or centre"
    return "change its `offset`" if isinstance(step, steps.Follow | steps.Show) else "move it"


def _room(mission: Mission, times: Floats, position: Floats) -> Iterator[tuple[str, bool]]:
    room, limits, width = clearances(mission, position)
    sample, face = divmod(int(room[:, : len(FACES)].argmin()), len(FACES))
    gap, at = room[sample, face], f"at {times[sample]:.1f} s, {point_text(position[sample])}"
    if gap < 0:
        yield f"leaves the arena: {-gap:.2f} m past {FACES[face]} {at}", False
    elif gap < WALL_MARGIN - 1e-3:
        yield f"passes {gap:.2f} m from {FACES[face]} {at}, where the filter will bend it", True
    for limit, meets in list(zip(limits, (room < width - 1e-3).T, strict=True))[len(FACES) :]:
        if meets.any():
            when = times[meets.argmax()]
            yield f"meets {limit} at {when:.1f} s, where the filter will bend it", True


def _effort(airframe: Airframe, times: Floats, velocity: Floats, acceleration: Floats) -> str:
    """What the path asks for and the airframe lacks, or nothing."""
    drag = np.array(airframe.drag)[[0, 0, 1]]
    force = airframe.mass * (acceleration + np.array([0, 0, GRAVITY])) + drag * velocity
    window = int(np.clip(SMOOTHING / times[1], 1, len(times) // 4))
    sums = np.vstack([np.zeros(3), force.cumsum(axis=0)])
    force = (sums[window:] - sums[:-window]) / window
    when = times[window // 2 :]
    thrust = np.linalg.norm(force, axis=1)
    tilt = np.degrees(np.arctan2(np.hypot(force[:, 0], force[:, 1]), force[:, 2]))
    lacks = []
    # An airframe that cannot even hover is named for that, not for each of its paths.
    if thrust.max() > airframe.max_thrust() > airframe.mass * GRAVITY:
        lacks.append(
            f"{thrust.max():.3g} N of thrust at {when[thrust.argmax()]:.1f} s, "
            f"and {airframe.name} has {airframe.max_thrust():.3g} N"
        )
    if tilt.max() > airframe.max_tilt_deg:
        lacks.append(
            f"{tilt.max():.0f}° of tilt at {when[tilt.argmax()]:.1f} s, "
            f"and {airframe.name} is limited to {airframe.max_tilt_deg:g}°"
        )
    return "asks for " + "; also for ".join(lacks) if lacks else ""


def _slowing(airframe: Airframe, times: Floats, velocity: Floats, acceleration: Floats) -> float:
    """How many times longer the path must take, with a tenth to spare."""
    factor = 1.0
    while factor < 100 and _effort(
        airframe, times * factor, velocity / factor, acceleration / factor**2
    ):
        factor *= 1.05
    return 1.1 * factor


def _roughness(times: Floats, position: Floats, velocity: Floats, duration: float) -> str:
    speed = np.linalg.norm(velocity, axis=1)
    steps_taken = np.linalg.norm(np.diff(position, axis=0), axis=1)
    unexplained = steps_taken - times[1] * speed.max()
    if unexplained.max() > JUMP:
        worst = unexplained.argmax()
        return f"jumps {steps_taken[worst]:.2f} m at {times[worst]:.1f} s"
    for end, value in (("starts", speed[0]), ("ends", speed[times < duration][-1])):
        if value > ABRUPT_SPEED:
            return f"{end} at {value:.1f} m/s rather than at rest"
    return ""


def _turns(
    mission: Mission, paths: dict[str, steps.Path], times: Floats, yaw_rate: Floats
) -> Iterator[Finding]:
    """How far behind its heading each drone falls, when it turns as fast as it may."""
    owed = ((np.stack([yaw_rate, -yaw_rate]) - FASTEST_TURN) * times[1]).cumsum(axis=1)
    lag = (owed - np.minimum.accumulate(np.minimum(owed, 0), axis=1)).max(axis=(0, 1))
    for index in np.flatnonzero(lag > NOTABLE_YAW_LAG):
        name, rates = mission.names[index], np.abs(yaw_rate[:, index])
        path = paths.get(name)
        cause = (
            f"its {f'trajectory {path.file}' if path else 'path'} turns at "
            f"{np.degrees(rates.max()):.0f}°/s at {times[rates.argmax()]:.1f} s, "
            f"and the yaw rate is limited to {np.degrees(FASTEST_TURN):.0f}°/s"
        )
        slower = 1.1 * rates.max() / FASTEST_TURN
        mend = f"set its `time_scale` to {path.time_scale * slower:.3g}" if path else "slow it"
        # Half a turn behind, the short way to its heading is backwards.
        yield Finding(name, cause, mend, warning=path is None or bool(lag[index] < np.pi))


def _collisions(mission: Mission, times: Floats, position: Floats) -> Iterator[Finding]:
    names = mission.names
    stride = 1 + len(times) * len(names) ** 2 // (2 * MOST_PAIR_SAMPLES)
    scaled = position[::stride] / mission.safety.radii
    for one, name in enumerate(names[:-1]):
        separation = np.linalg.norm(scaled[:, one + 1 :] - scaled[:, one, None], axis=2)
        for other in np.flatnonzero(separation.min(axis=0) < 0.99):
            sample = separation[:, other].argmin()
            cause = (
                f"the paths of {name} and {names[one + 1 + other]} come within the separation "
                f"limit at {times[sample * stride]:.1f} s "
                f"(separation {separation[sample, other]:.2f})"
            )
            mend = "the filter will bend them; offset or delay one to fly them as planned"
            yield Finding(name, cause, mend, warning=True)
