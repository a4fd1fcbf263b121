"""A drone's own estimate of its pose: resetting it, streaming it, and waiting for it to settle."""

import math
import time
from collections.abc import Mapping, Sequence

from cflib.utils.encoding import decompress_quaternion

from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.log_block import Wanted
from cfswarm.backends.firmware.params import write_param
from cfswarm.backends.firmware.report import LogVariable
from cfswarm.backends.onboard.fixes import Fix

_RESET_TIME = 0.1  # s, as cflib gives it
_BYTE = 1  # the type code

# With the battery and the supervisor, these fill one block, and so cost no packet of their own.
# `kalman.varPX`, which cflib waits on, is a variance of the velocity.
_POSE: Wanted = {
    **{axis: {f"stateEstimateZ.{axis}": 0.001} for axis in "xyz"},
    "attitude": {"stateEstimateZ.quat": 1},
    "variance_x": {"kalman.varX": 1},
    "variance_y": {"kalman.varY": 1},
}
_LIGHTHOUSE: Wanted = {
    "lighthouse": {"lighthouse.status": 1},
    "stations": {"lighthouse.bsActive": 1},  # a bit for each
}


def pose_quantities(system: str) -> Wanted:
    return {**_POSE, **(_LIGHTHOUSE if system == "lighthouse" else {})}


def narrowed(variables: Sequence[LogVariable]) -> list[LogVariable]:
    """The block has room for the first eight base stations. Stock firmware uses four."""
    return [
        v._replace(type_code=_BYTE, layout="<B") if v.quantity == "stations" else v
        for v in variables
    ]


def reset_estimator(link: CrtpLink) -> None:
    """The drone may have been carried, or its estimate have drifted since it was switched on."""
    write_param(link, "kalman.resetEstimation", 1)
    time.sleep(_RESET_TIME)
    write_param(link, "kalman.resetEstimation", 0)


def read_fix(values: Mapping[str, float], sampled: float) -> Fix | None:
    """From one packet of the block. None if the firmware has no position to put in it."""
    if not all(axis in values for axis in "xyz"):
        return None
    qx = qy = qz = qw = math.nan
    if "attitude" in values:
        qx, qy, qz, qw = decompress_quaternion(int(values["attitude"]) % 2**32).tolist()
    variances = [values[name] for name in ("variance_x", "variance_y") if name in values]
    # A filter that has gone NaN knows nothing.
    known = [variance if variance >= 0 else math.inf for variance in variances]
    return Fix(
        time.monotonic(),
        sampled,
        *(values["x"], values["y"], values["z"]),
        *(qx, qy, qz, qw),
        deviation=math.sqrt(max(known, default=math.nan)),
        lighthouse=values.get("lighthouse", math.nan),
        stations=int(values["stations"]).bit_count() if "stations" in values else math.nan,
    )


def angles_of(fix: Fix) -> dict[str, float]:
    """Right-handed roll, pitch and yaw, rad."""
    x, y, z, w = fix.qx, fix.qy, fix.qz, fix.qw
    up_x, up_y, up_z = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
    roll, pitch = math.atan2(up_y, up_z), math.atan2(-up_x, math.hypot(up_y, up_z))
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return {"roll": roll, "pitch": pitch, "yaw": yaw}
