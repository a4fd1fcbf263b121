"""What a motion-capture stream shows over a short while, body by body."""

import math
import time
from dataclasses import dataclass

import numpy as np

from cfswarm.backends.tracking.client import MocapClient
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import PoseFrame


@dataclass(frozen=True)
class BodySurvey:
    tracked: float  # fraction of the frames
    position_m: list[float] | None = None  # the median
    wander_m: float | None = None  # how far from that it was, but for the odd frame
    roll_pitch_yaw_deg: list[float] | None = None  # the newest


@dataclass(frozen=True)
class Survey:
    rate_hz: float
    bodies: dict[str, BodySurvey]


def survey(client: MocapClient, seconds: float) -> Survey:
    """`client` must have been made with no list of bodies."""
    frames: list[PoseFrame] = []
    end = time.monotonic() + seconds
    while (wait := end - time.monotonic()) > 0:
        frames += client.receive(wait)
    span = frames[-1].time - frames[0].time if frames else 0.0
    bodies = {name: _survey_body(frames, row) for row, name in enumerate(client.names)}
    return Survey(round((len(frames) - 1) / span, 1) if span else 0.0, bodies)


def _survey_body(frames: list[PoseFrame], row: int) -> BodySurvey:
    seen = [f for f in frames if row < len(f.position) and np.isfinite(f.position[row]).all()]
    if not seen:
        return BodySurvey(0.0)
    positions = np.array([frame.position[row] for frame in seen])
    middle = np.median(positions, axis=0)
    wander = np.percentile(np.linalg.norm(positions - middle, axis=1), 95)
    return BodySurvey(
        round(len(seen) / len(frames), 3),
        (middle.round(3) + 0.0).tolist(),
        round(float(wander), 4),
        _euler_degrees(seen[-1].quaternion[row]),
    )


def _euler_degrees(quaternion: Floats) -> list[float] | None:
    norm = np.linalg.norm(quaternion)
    if not norm > 1e-6:
        return None
    x, y, z, w = quaternion / norm
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = math.asin(min(max(2 * (w * y - x * z), -1), 1))
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return [round(math.degrees(angle), 1) + 0.0 for angle in (roll, pitch, yaw)]
