import json
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.logs import make_header, make_tick

from cfswarm.core.arrays import Floats
from cfswarm.core.events import Event, FlightCommand
from cfswarm.flightlog import codec
from cfswarm.flightlog.jsonform import RefitId, build, plain
from cfswarm.mission.files.load import load_mission

MISSIONS = [p for p in (Path(__file__).parents[2] / "missions").glob("*.yaml") if p.stem != "lab"]


def again(tick):
    return codec.decode_tick(codec.encode_tick(tick))


@pytest.mark.parametrize("path", sorted(MISSIONS), ids=lambda path: path.stem)
def test_a_header_holds_the_whole_mission(path):
    header = replace(make_header(), mission=load_mission(path), seed=2**70)
    assert codec.decode_header(codec.encode_header(header)) == header


def to_decimals(value):
    if isinstance(value, dict):
        return {key: to_decimals(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_decimals(item) for item in value]
    return round(value, 5) if isinstance(value, float) else value


def test_a_tick_comes_back_whole():
    tick = make_tick(3)
    tick.inputs.commands = (FlightCommand("step", "script", '{"hold": 1}'),)
    back = again(tick)
    assert plain(back.inputs) == plain(tick.inputs)
    assert to_decimals(plain(back)) == to_decimals(plain(tick))
    assert back.inputs.commands == tick.inputs.commands
    assert back.outputs.mode.dtype == np.int64
    assert back.outputs.setpoints.arm.dtype == bool


@pytest.mark.parametrize("count", [0, 3])
def test_a_frame_keeps_its_capture_time_and_markers(count):
    tick, markers = make_tick(0), np.random.default_rng(0).random((count, 3))
    frames = tick.inputs.observation.frames
    frames[0] = replace(frames[0], captured=0.1 + 0.2, markers=markers)
    [back] = again(tick).inputs.observation.frames
    assert (back.captured, back.markers.shape) == (0.1 + 0.2, (count, 3))
    assert back.markers.tobytes() == markers.tobytes()


def test_every_bit_pattern_of_a_finite_pose_survives():
    bits = np.random.default_rng(0).integers(0, 2**64, (3000, 3), dtype=np.uint64)
    position = np.nan_to_num(bits.view(float), posinf=0, neginf=0)
    position[0] = -0.0, 5e-324, 1e308
    tick = make_tick(0)
    tick.inputs.observation.frames[0].position = position
    assert again(tick).inputs.observation.frames[0].position.tobytes() == position.tobytes()


@pytest.mark.parametrize(
    "position",
    [
        np.array([[np.nan, np.inf, -np.inf], [0.1, 0.2, 0.3]]),
        np.array([[1, 2, -np.inf], [0.1, 0.2, 0.3]]),
        np.array([[0.1, 0.2, 0.3], [1.1, np.nan, 1.3]], dtype=np.float32),
        np.arange(6.0).reshape(3, 2).T / 7,
    ],
    ids=["not finite", "minus infinity", "float32", "transposed"],
)
def test_unusual_poses_are_exact(position):
    tick = make_tick(0)
    tick.inputs.observation.frames[0].position = position
    back = again(tick).inputs.observation.frames[0].position
    np.testing.assert_array_equal(back, position.astype(float), strict=True)


def test_refits_are_stored_by_name_only():
    tick = make_tick(0)
    tick.inputs.refits = (SimpleNamespace(drone=np.int64(1), serial=9, factor=np.eye(300)),)
    tick.outputs.refit_requests = (SimpleNamespace(drone=0, serial=10, samples=np.eye(300)),)
    back = again(tick)
    assert (back.inputs.refits, back.outputs.refit_requests) == (
        (RefitId(1, 9),),
        (RefitId(0, 10),),
    )


def test_outputs_keep_their_shapes_and_odd_text():
    tick = make_tick(0, count=1)
    tick.outputs.events = (Event(0.0, "log", "bad byte \udcff"),)
    back = codec.decode_tick(codec.encode_tick(tick)).outputs
    assert back.active_pairs.shape == (0, 2)
    assert np.isnan(back.separation).all()
    assert back.goal_error is None
    assert back.events[0].message == "bad byte \\udcff"


def test_fields_may_be_added_on_either_side():
    @dataclass
    class Later:
        old: Floats
        added: int = 5

    later = build(Later, {"old": [1.0], "from_a_newer_release": 1})
    assert (later.old.tolist(), later.added) == ([1.0], 5)


@pytest.mark.parametrize("data", [b"", b"[]", b"{}", b"7", b'{"outputs": 1}', b"\xff"])
@pytest.mark.parametrize("decode", [codec.decode_header, codec.decode_tick])
def test_other_bytes_are_a_value_error(decode, data):
    with pytest.raises(ValueError, match="malformed"):
        decode(data)


def test_a_setting_from_a_newer_release_is_named():
    stored = json.loads(codec.encode_header(make_header()))
    stored["mission"]["control"]["warp"] = 9
    with pytest.raises(ValueError, match=r"mission\.control\.warp.*upgrade"):
        codec.decode_header(json.dumps(stored).encode())
