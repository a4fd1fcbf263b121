"""Poses in Foxglove's standard JSON schemas, which its 3D panel draws with no set-up."""

import base64
import math
from typing import Any

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.observation import PoseFrame

WORLD_FRAME = "world"


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


def _array(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


_NUMBER, _INTEGER, _STRING = ({"type": kind} for kind in ("number", "integer", "string"))
_TIME = _object(sec=_INTEGER, nsec=_INTEGER) | {"title": "time"}
_VECTOR = _object(x=_NUMBER, y=_NUMBER, z=_NUMBER)
_QUATERNION = _object(x=_NUMBER, y=_NUMBER, z=_NUMBER, w=_NUMBER)

TRANSFORMS_SCHEMA = _object(
    transforms=_array(
        _object(
            timestamp=_TIME,
            parent_frame_id=_STRING,
            child_frame_id=_STRING,
            translation=_VECTOR,
            rotation=_QUATERNION,
        )
    )
)
POSES_SCHEMA = _object(
    timestamp=_TIME,
    frame_id=_STRING,
    poses=_array(_object(position=_VECTOR, orientation=_QUATERNION)),
)
CLOUD_SCHEMA = _object(
    timestamp=_TIME,
    frame_id=_STRING,
    pose=_object(position=_VECTOR, orientation=_QUATERNION),
    point_stride=_INTEGER,
    fields=_array(_object(name=_STRING, offset=_INTEGER, type=_INTEGER)),
    data=_STRING | {"contentEncoding": "base64"},
)
_FLOAT32 = 7  # of `foxglove.NumericType`


def frame_ids(bodies: list[str]) -> list[str]:
    """A coordinate frame for each body. None may be the world's, or the tree has a loop."""
    return [f"body/{body}" if body == WORLD_FRAME else body for body in bodies]


def pose_messages(
    frame: PoseFrame, yaw: Floats, ids: list[str], time_ns: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`foxglove.FrameTransforms` and `foxglove.PosesInFrame` of the bodies that were seen.

    A drone with no measured orientation is drawn level, at its estimated `yaw`.
    """
    stamp = _stamp(time_ns)
    transforms, poses = [], []
    rows = zip(ids, frame.position.tolist(), frame.quaternion.tolist(), strict=False)
    for body, (frame_id, (x, y, z), (qx, qy, qz, qw)) in enumerate(rows):
        if not math.isfinite(qx + qy + qz + qw):
            half = float(yaw[body]) / 2 if body < len(yaw) else 0.0
            qx, qy, qz, qw = 0.0, 0.0, math.sin(half), math.cos(half)
        if not math.isfinite(x + y + z + qw):
            continue
        position = {"x": x, "y": y, "z": z}
        orientation = {"x": qx, "y": qy, "z": qz, "w": qw}
        poses.append({"position": position, "orientation": orientation})
        transforms.append(
            {
                "timestamp": stamp,
                "parent_frame_id": WORLD_FRAME,
                "child_frame_id": frame_id,
                "translation": position,
                "rotation": orientation,
            }
        )
    return {"transforms": transforms}, {"timestamp": stamp, "frame_id": WORLD_FRAME, "poses": poses}


def cloud_message(markers: Floats, time_ns: int) -> dict[str, Any]:
    """A `foxglove.PointCloud`."""
    origin = dict.fromkeys("xyz", 0.0)
    return {
        "timestamp": _stamp(time_ns),
        "frame_id": WORLD_FRAME,
        "pose": {"position": origin, "orientation": origin | {"w": 1.0}},
        "point_stride": 12,
        "fields": [{"name": n, "offset": 4 * k, "type": _FLOAT32} for k, n in enumerate("xyz")],
        "data": base64.b64encode(np.asarray(markers, "<f4").tobytes()).decode(),
    }


def _stamp(time_ns: int) -> dict[str, int]:
    return {"sec": time_ns // 10**9, "nsec": time_ns % 10**9}
