"""Headers and ticks as JSON bytes, for the log and for live telemetry.

Decoding raises `ValueError` for bytes that are not what was asked for.
"""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import orjson
from pydantic import ValidationError

from cfswarm import __version__
from cfswarm.autopilot.records import StepInput, Tick
from cfswarm.flightlog.header import FORMAT_VERSION, Header
from cfswarm.flightlog.jsonform import MALFORMED, PlanId, as_dict, build, dumps, plain
from cfswarm.flightlog.rounding import SETPOINT_DECIMALS, rounded
from cfswarm.mission.schema.mission import Mission

HEADER_TOPIC = "/header"
TICK_TOPIC = "/tick"
EVENT_TOPIC = "/events"
SUMMARY_TOPIC = "/summary"


def encode_header(header: Header) -> bytes:
    stored = as_dict(header) | {"mission": header.mission.model_dump(mode="json")}
    return json.dumps(plain(stored)).encode()  # not orjson: a seed may pass 64 bits


def decode_header(data: bytes) -> Header:
    with _reading("header"):
        stored = json.loads(data)
        version = int(stored["format_version"])
        writer = f"cfswarm {stored.get('software', {}).get('cfswarm', '(unknown release)')}"
    if version > FORMAT_VERSION:
        raise ValueError(
            f"written by {writer} in format {version}, but cfswarm {__version__} reads formats "
            f"up to {FORMAT_VERSION}: upgrade cfswarm"
        )
    try:
        mission = Mission.model_validate_json(json.dumps(stored.get("mission")))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, ("mission", *first["loc"])))
        raise ValueError(
            f"cfswarm {__version__} cannot read the mission that {writer} recorded "
            f"({place}: {first['msg']}); if that release is newer, upgrade cfswarm"
        ) from None
    with _reading("header"):
        return build(Header, stored | {"mission": mission})


def encode_tick(tick: Tick, exact_nominal: bool = False) -> bytes:
    """The inputs come back exactly, but for refits, plans and routes, which come back as their ids.

    Outputs come back rounded, or as NaN if they are not finite. Replay needs `nominal` and its yaw
    exactly where a user's controller gave them.
    """
    outputs = rounded(tick.outputs)
    outputs["setpoints"] = rounded(tick.outputs.setpoints, SETPOINT_DECIMALS)
    outputs["refit_requests"] = _ids(tick.outputs.refit_requests)
    outputs["plan_requests"] = [PlanId(each.serial) for each in tick.outputs.plan_requests]
    outputs["route_requests"] = _ids(tick.outputs.route_requests)
    outputs["code_requests"] = ()
    if exact_nominal:
        outputs["nominal"], outputs["nominal_yaw"] = tick.outputs.nominal, tick.outputs.nominal_yaw
    if matches := tick.outputs.matches:
        outputs["matches"] = [as_dict(each) | {"frame": rounded(each.frame)} for each in matches]
    return dumps(rounded(tick) | {"inputs": _stored_inputs(tick.inputs), "outputs": outputs})


def decode_tick(data: bytes) -> Tick:
    with _reading("tick"):
        tick = build(Tick, orjson.loads(data))
        pairs = tick.outputs.active_pairs
        tick.outputs.active_pairs = pairs.reshape(-1, 2)  # JSON's [] has lost its columns
        return tick


def _stored_inputs(inputs: StepInput) -> dict[str, Any]:
    stored = as_dict(inputs)
    stored["refits"], stored["routes"] = _ids(inputs.refits), _ids(inputs.routes)
    stored["plans"] = [PlanId(each.serial) for each in inputs.plans]
    observation = inputs.observation
    arrays = [a for frame in observation.frames for a in (frame.position, frame.quaternion)]
    arrays += [frame.markers for frame in observation.frames if frame.markers is not None]
    if (telemetry := observation.telemetry) is not None:
        arrays += (telemetry.time, telemetry.last_heard, telemetry.battery, telemetry.tilt)
        optional = telemetry.variables, telemetry.accelerometer, telemetry.barometer
        arrays += [each for each in optional if each is not None]
    # orjson would round a float32 to its shortest decimal and turn infinity into null.
    if any(a.dtype != np.float64 or _has_infinity(a) for a in map(np.asarray, arrays)):
        return plain(stored, keep_infinity=True)
    return stored


_INFINITY_BYTES = np.float64(math.inf).tobytes()[:-1]  # on little-endian machines, all but the sign


def _has_infinity(array: np.ndarray) -> bool:
    # Searching the bytes is several times quicker than NumPy on arrays this small.
    return _INFINITY_BYTES in array.tobytes() and bool(np.isinf(array).any())


def _ids(records: Iterable[Any]) -> list[dict[str, int]]:
    return [{"drone": each.drone, "serial": each.serial} for each in records]


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except MALFORMED as error:
        raise ValueError(f"malformed {what} ({type(error).__name__}: {error})") from None
