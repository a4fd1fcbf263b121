"""What a motion-capture stream shows over a short while: its bodies, its markers, its timing."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.autopilot.settings import layouts_of, starts_of
from cfswarm.backends.tracking.client import MocapClient
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import PoseFrame
from cfswarm.mission.files.landings import recall_landings
from cfswarm.mission.schema.mission import Mission

_UNSEEN = np.full(7, np.nan)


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


def survey(frames: list[PoseFrame], names: Sequence[str], mission: Mission) -> Survey:
    """`frames` have a row for each of `names`, or for the first few."""
    bodies = {name: _body(frames, row) for row, name in enumerate(names)}
    if not frames:
        return Survey(bodies=bodies)
    span = frames[-1].dated - frames[0].dated
    holds = [frame.time - frame.captured for frame in frames if frame.captured is not None]
    return Survey(
        round((len(frames) - 1) / span, 1) if span else 0.0,
        bodies,
        *_survey_cloud(frames, names, mission),
        longest_hold_s=round(max(holds), 4) if holds else None,
    )


def _survey_cloud(
    frames: list[PoseFrame], names: Sequence[str], mission: Mission
) -> tuple[dict[str, BodySurvey], list[MarkerSurvey]]:
    """By the flight's own tracker, which looks for each drone where preflight would."""
    frames = [frame for frame in frames if frame.markers is not None]
    if not frames:
        return {}, []
    cloud, matched = np.asarray(frames[-1].markers), {}
    owners: list[str | None] = [None] * len(cloud)
    if layouts := layouts_of(mission):
        from cfswarm.backends.tracking.starts import moved_starts  # these load Numba
        from cfswarm.control.tracking.tracker import MarkerTracker

        frames = [_in_rows(frame, names, mission) for frame in frames]
        moved = moved_starts(mission, frames, recall_landings(mission))
        tracker = MarkerTracker(layouts, starts_of(mission.starting_at(moved)))
        matches = [tracker.match(frame) for frame in frames]
        matched = {mission.names[i]: _body([m.frame for m in matches], i) for i in layouts}
        owners = [mission.names[owner] if owner >= 0 else None for owner in matches[-1].owners]
    markers = [MarkerSurvey(_rounded(at, 3), name) for at, name in zip(cloud, owners, strict=True)]
    return matched, sorted(markers, key=lambda marker: marker.position_m)


def _in_rows(frame: PoseFrame, names: Sequence[str], mission: Mission) -> PoseFrame:
    """With a row for each of the mission's bodies, as in flight."""
    streamed = dict(zip(names, np.hstack([frame.position, frame.quaternion]), strict=False))
    poses = np.array([streamed.get(body or "", _UNSEEN) for body in mission.streamed_bodies])
    return replace(frame, position=poses[:, :3], quaternion=poses[:, 3:])


def _body(frames: list[PoseFrame], row: int) -> BodySurvey:
    seen = [f for f in frames if row < len(f.position) and np.isfinite(f.position[row]).all()]
    if not seen:
        return BodySurvey(0.0)
    positions, turn = np.array([frame.position[row] for frame in seen]), seen[-1].quaternion[row]
    middle = np.median(positions, axis=0)
    wander = np.percentile(np.linalg.norm(positions - middle, axis=1), 95)
    angles = None
    if np.linalg.norm(turn) > 1e-6:
        angles = _rounded(Rotation.from_quat(turn).as_euler("xyz", degrees=True), 1)
    return BodySurvey(
        round(len(positions) / len(frames), 3), _rounded(middle, 3), round(float(wander), 4), angles
    )


def _rounded(numbers: Floats, digits: int) -> list[float]:
    return (numbers.round(digits) + 0.0).tolist()  # with no -0.0
