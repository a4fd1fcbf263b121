"""What a motion-capture stream shows over a short while: its bodies, its markers, its timing."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.backends.tracking.client import MocapClient
from cfswarm.backends.tracking.standing import find_standing
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import PoseFrame
from cfswarm.mission.schema.mission import Drone

_MOST_CLOUDS = 20  # of the frames, in which the drones are looked for


@dataclass(frozen=True)
class BodySurvey:
    tracked: float  # fraction of the frames
    position_m: list[float] | None = None  # the median
    wander_m: float | None = None  # how far from that it was, but for the odd frame
    roll_pitch_yaw_deg: list[float] | None = None  # the newest


@dataclass(frozen=True)
class MarkerSurvey:
    position_m: list[float]
    drone: str | None  # that it was matched to


@dataclass(frozen=True)
class Survey:
    rate_hz: float = 0.0
    bodies: dict[str, BodySurvey] = field(default_factory=dict)
    matched: dict[str, BodySurvey] = field(default_factory=dict)  # the drones tracked by markers
    markers: list[MarkerSurvey] = field(default_factory=list)  # of the newest frame
    longest_hold_s: float | None = None  # by the network; None if the frames carry no dates


def listen(client: MocapClient, seconds: float) -> list[PoseFrame]:
    frames: list[PoseFrame] = []
    end = time.monotonic() + seconds
    while (wait := end - time.monotonic()) > 0:
        frames += client.receive(wait)
    return frames


def survey(frames: list[PoseFrame], names: Sequence[str], drones: dict[str, Drone]) -> Survey:
    """`frames` have a row for each of `names`, or for the first few."""
    bodies = {}
    for row, name in enumerate(names):
        seen = [f for f in frames if row < len(f.position) and np.isfinite(f.position[row]).all()]
        positions = [frame.position[row] for frame in seen]
        bodies[name] = _summed_up(
            positions, len(frames), seen[-1].quaternion[row] if seen else None
        )
    if not frames:
        return Survey(bodies=bodies)
    span = frames[-1].dated - frames[0].dated
    holds = [frame.time - frame.captured for frame in frames if frame.captured is not None]
    return Survey(
        round((len(frames) - 1) / span, 1) if span else 0.0,
        bodies,
        *_survey_cloud(frames, drones),
        longest_hold_s=round(max(holds), 4) if holds else None,
    )


def _survey_cloud(
    frames: list[PoseFrame], drones: dict[str, Drone]
) -> tuple[dict[str, BodySurvey], list[MarkerSurvey]]:
    drones = {name: drone for name, drone in drones.items() if drone.tracking == "markers"}
    newest_first = frames[:: -1 - len(frames) // _MOST_CLOUDS]
    clouds = [frame.markers for frame in newest_first if frame.markers is not None]
    if not clouds:
        return {}, []
    found = [find_standing(cloud, drones) for cloud in clouds]
    matched = {
        name: _summed_up([one[name].position for one in found if name in one], len(found))
        for name in drones
    }
    owners = {index: name for name, drone in found[0].items() for index in drone.markers}
    markers = [MarkerSurvey(_rounded(point, 3), owners.get(i)) for i, point in enumerate(clouds[0])]
    return matched, sorted(markers, key=lambda marker: marker.position_m)


def _summed_up(positions: list[Floats], frames: int, turn: Floats | None = None) -> BodySurvey:
    if not positions:
        return BodySurvey(0.0)
    middle = np.median(positions, axis=0)
    wander = np.percentile(np.linalg.norm(np.array(positions) - middle, axis=1), 95)
    angles = None
    if turn is not None and np.linalg.norm(turn) > 1e-6:
        angles = _rounded(Rotation.from_quat(turn).as_euler("xyz", degrees=True), 1)
    return BodySurvey(
        round(len(positions) / frames, 3), _rounded(middle, 3), round(float(wander), 4), angles
    )


def _rounded(numbers: Floats, digits: int) -> list[float]:
    return (numbers.round(digits) + 0.0).tolist()  # with no -0.0
