import errno
import json
import os
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from support.logs import SUMMARY, make_header, make_tick, write_log

from cfswarm.core.errors import InputError
from cfswarm.flightlog import write
from cfswarm.flightlog.channels import Channels
from cfswarm.flightlog.stream import LogReader
from cfswarm.flightlog.write import LogWriter, check_log_path


def indexes(log):
    return [tick.index for tick in log.ticks()]


@pytest.mark.parametrize("simulated", [True, False])
def test_the_stock_reader_reads_every_channel(tmp_path, simulated):
    header = make_header(("a", "world"), simulated=simulated)
    ticks = [make_tick(index) for index in range(100)]
    ticks[5].inputs.observation.frames[0].position[0] = np.nan
    found = {}
    with write_log(tmp_path / "a.mcap", ticks, header).open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            found.setdefault(schema.name, []).append(json.loads(message.data))
    assert {name: len(messages) for name, messages in found.items()} == {
        "cfswarm.Header": 1,
        "cfswarm.Tick": 100,
        "cfswarm.Event": 1,
        "cfswarm.Summary": 1,
        "foxglove.FrameTransforms": 20,
        "foxglove.PosesInFrame": 20,
    }
    assert found["cfswarm.Header"][0]["software"]["numpy"] == np.__version__
    (seen,) = found["foxglove.FrameTransforms"][1]["transforms"]  # tick 5 did not see drone a
    frame = ticks[5].inputs.observation.frames[0]
    assert (seen["parent_frame_id"], seen["child_frame_id"]) == ("world", "body/world")
    assert seen["translation"] == dict(zip("xyz", frame.position[1], strict=True))
    assert seen["rotation"] == dict(zip("xyzw", frame.quaternion[1], strict=True))
    stamp = seen["timestamp"]["sec"] + seen["timestamp"]["nsec"] / 1e9
    assert stamp == pytest.approx(header.started + 0.05, abs=1e-5)


def fields_of(schema):
    """By the rules of Foxglove's viewers: one type each, and no array of arrays."""
    schema = schema["items"] if schema["type"] == "array" else schema
    if schema["type"] != "object":
        assert schema["type"] in ("number", "integer", "boolean", "string")
        return None
    return {name: fields_of(field) for name, field in schema["properties"].items()}


def test_a_viewer_is_offered_every_field_of_a_tick(tmp_path):
    with write_log(tmp_path / "a.mcap", 1, make_header()).open("rb") as file:
        read = {c.topic: (s.data, m.data) for s, c, m in make_reader(file).iter_messages()}
    offered = {topic: fields_of(json.loads(schema)) for topic, (schema, _) in read.items()}

    def compare(fields, stored):
        if isinstance(stored, dict):
            assert fields.keys() == stored.keys()
            for name, value in stored.items():
                compare(fields[name], value)
        for item in stored if isinstance(stored, list) else ():
            compare(fields, item)

    compare(offered["/tick"], json.loads(read["/tick"][1]))


@pytest.mark.parametrize("name", ["../../up", "a/b\0\n", "", "-rf", "語" * 500])
def test_default_names_are_fresh_and_stay_in_the_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    header = make_header()
    header = replace(header, mission=header.mission.model_copy(update={"name": name}))
    paths = {write_log(None, 1, header) for _ in range(3)}
    assert len(paths) == 3
    assert set(Path("logs").iterdir()) == paths
    assert not any(path.name.startswith(("-", ".")) for path in paths)


@pytest.mark.parametrize("refuse", [check_log_path, lambda path: LogWriter(path, make_header())])
def test_a_bad_place_is_refused_and_nothing_is_touched(tmp_path, refuse):
    (tmp_path / "mine").write_text("precious")
    (tmp_path / "dangling").symlink_to(tmp_path / "nowhere")
    causes = {"mine": "exists", "dangling": "exists", "mine/x": "not a folder", "x" * 300: "long"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            refuse(tmp_path / name)
    assert (tmp_path / "mine").read_text() == "precious"
    assert len(list(tmp_path.iterdir())) == 2


def test_missing_folders_are_made_by_the_writer_only(tmp_path):
    check_log_path(tmp_path / "a/b/c.mcap")
    assert not (tmp_path / "a").exists()
    assert indexes(LogReader(write_log(tmp_path / "a/b/c.mcap", 2))) == [0, 1]


@pytest.mark.parametrize("simulated", [True, False])
def test_a_full_disk_is_told_and_leaves_a_readable_log(tmp_path, monkeypatch, simulated):
    add_tick = Channels.add_tick

    def fill_up(self, tick):
        if tick.index == 100:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        add_tick(self, tick)

    monkeypatch.setattr(Channels, "add_tick", fill_up)
    writer = LogWriter(tmp_path / "a.mcap", make_header(simulated=simulated))
    for index in range(150):
        writer.write(make_tick(index))
    writer.close(SUMMARY)
    assert "No space left" in writer.problem
    log = LogReader(writer.path)
    assert 60 <= len(indexes(log)) <= 100
    assert log.cut


def test_a_drive_that_cannot_sync_still_gets_the_log(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", refuse)
    assert indexes(LogReader(write_log(tmp_path / "a.mcap", 3))) == [0, 1, 2]


def test_an_injected_failure_ends_the_log(tmp_path):
    writer = LogWriter(tmp_path / "a.mcap", make_header())
    writer.fail(OSError(errno.ENOSPC, "No space left on device"))
    for index in range(100):
        writer.write(make_tick(index))
    writer.close(SUMMARY)
    assert writer.problem.endswith("is cut short: No space left on device")
    assert indexes(LogReader(writer.path)) == []


def test_a_stalled_disk_drops_ticks_but_never_holds_a_real_flight(tmp_path, monkeypatch):
    stalled, released, add_tick = threading.Event(), threading.Event(), Channels.add_tick

    def stall(self, tick):
        stalled.set()
        released.wait(30)
        add_tick(self, tick)

    monkeypatch.setattr(Channels, "add_tick", stall)
    monkeypatch.setattr(write, "BACKLOG", 0.1)
    writer = LogWriter(tmp_path / "a.mcap", make_header(simulated=False))
    writer.write(make_tick(0))
    assert stalled.wait(30)
    for index in range(1, 50):
        writer.write(make_tick(index))
    assert "too slow" in writer.problem
    released.set()
    writer.close(SUMMARY)
    assert indexes(LogReader(writer.path)) == list(range(11))


@pytest.mark.realtime
def test_ticks_are_synced_even_if_no_more_follow(tmp_path, monkeypatch):
    path, synced = tmp_path / "a.mcap", threading.Event()
    writer = LogWriter(path, make_header(simulated=False))
    monkeypatch.setattr(os, "fsync", lambda _: indexes(LogReader(path)) == [0] and synced.set())
    writer.write(make_tick(0))
    assert synced.wait(30)
    writer.close(SUMMARY)


_KILLED_FLIGHT = """
import os, pathlib, sys, time
from support.logs import LogWriter, make_header, make_tick
writer = LogWriter(pathlib.Path(sys.argv[1]), make_header(simulated=sys.argv[2] == "True"))
for index in range(190):
    writer.write(make_tick(index))
    time.sleep(0.01 * (sys.argv[2] == "False"))
os.kill(os.getpid(), 9)
"""


@pytest.mark.realtime
@pytest.mark.parametrize("simulated", [True, False])
def test_a_killed_process_loses_less_than_a_second(tmp_path, simulated):
    command = [sys.executable, "-c", _KILLED_FLIGHT, tmp_path / "a.mcap", str(simulated)]
    assert subprocess.run(command, cwd=Path(__file__).parents[1], timeout=120).returncode == -9
    log = LogReader(tmp_path / "a.mcap")
    assert len(indexes(log)) > 90
    assert log.cut
