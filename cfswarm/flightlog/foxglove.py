"""Poses in Foxglove's standard JSON schemas, which its 3D panel draws with no set-up."""

import math
from typing import Any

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


def frame_ids(bodies: list[str]) -> list[str]:
    """A coordinate frame for each body. None may be the world's, or the tree has a loop."""
    return [f"body/{body}" if body == WORLD_FRAME else body for body in bodies]


def pose_messages(
    frame: PoseFrame, ids: list[str], time_ns: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`foxglove.FrameTransforms` and `foxglove.PosesInFrame` of the bodies that were seen."""
    stamp = {"sec": time_ns // 10**9, "nsec": time_ns % 10**9}
    transforms, poses = [], []
    rows = zip(ids, frame.position.tolist(), frame.quaternion.tolist(), strict=False)
    for frame_id, (x, y, z), (qx, qy, qz, qw) in rows:
        if not math.isfinite(x + y + z + qx + qy + qz + qw):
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
