"""format1.mcap stands for every log that users have in format 1: it must stay readable, whole.

Once the format is released, a failure here is mended in the reader and never in the file.
It was made in this folder by: cfswarm fly hop.yaml --sim --seed 1 --log format1.mcap
"""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

from cfswarm.analysis.report.page import render_report
from cfswarm.flightlog.codec import decode_tick, encode_header
from cfswarm.flightlog.export import export_csv
from cfswarm.flightlog.jsonform import plain
from cfswarm.flightlog.read import read_log
from cfswarm.flightlog.stream import LogReader

FIXTURE = Path(__file__).with_name("format1.mcap")


def stored(topic):
    with FIXTURE.open("rb") as file:
        return [json.loads(m.data) for _, _, m in make_reader(file).iter_messages([topic])]


def assert_holds(read, kept, place=""):
    """`read` has every value of `kept`, and may have fields that were added since."""
    if isinstance(kept, dict):
        for key, value in kept.items():
            assert key in read, f"{place}.{key} is no longer read"
            assert_holds(read[key], value, f"{place}.{key}")
    elif isinstance(kept, list):
        for index, pair in enumerate(zip(read, kept, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert read == kept, place


def test_every_stored_value_is_read():
    log = LogReader(FIXTURE)
    assert log.header.format_version == 1
    assert_holds([json.loads(encode_header(log.header))], stored("/header"))
    assert_holds(plain(list(log.ticks())), stored("/tick"))
    assert_holds([log.summary], stored("/summary"))
    assert log.notices == []


def test_what_this_flight_lacks_is_read_too():
    tick = stored("/tick")[0]
    tick["inputs"]["commands"] = [{"kind": "step", "source": "script", "step": '{"hold": 1}'}]
    tick["inputs"]["refits"] = [{"drone": 1, "serial": 2}]
    tick["inputs"]["observation"]["telemetry"]["battery"] = [None, "-Infinity"]
    tick["outputs"]["active_pairs"] = [[0, 1]]
    assert_holds(plain(decode_tick(json.dumps(tick).encode()), keep_infinity=True), tick)


def test_the_arrays_tell_the_flight():
    log = read_log(FIXTURE)
    assert (log.mission.name, log.names, log.simulated) == ("hop", ("left", "right"), True)
    assert log.summary["outcome"] == "completed"
    np.testing.assert_allclose(np.diff(log.time), 0.04, atol=1e-9)
    np.testing.assert_allclose(log.pose_position[0], [[0, 0.5, 0], [0, -0.5, 0]], atol=0.05)
    np.testing.assert_allclose(log.true_position[:, :, 2].max(axis=0), 0.4, atol=0.1)
    np.testing.assert_allclose(log.true_position[-1, :, 2], 0, atol=0.03)
    np.testing.assert_allclose(np.linalg.norm(log.pose_quaternion[0], axis=1), 1, atol=1e-6)
    weight = log.mission.drones["left"].airframe.mass * 9.81
    at_top = log.true_position[:, 0, 2] > 0.3
    assert log.thrust_setpoint[at_top, 0].mean() == pytest.approx(weight, rel=0.25)
    assert 3 < np.nanmin(log.battery) < np.nanmax(log.battery) < 4.3


def test_it_exports_and_reports():
    assert export_csv(LogReader(FIXTURE), io.StringIO()) == 2 * len(stored("/tick"))
    assert "<strong>Completed</strong>" in render_report([LogReader(FIXTURE)])
