"""A log of drones that are no rigid bodies of the stream."""

import base64
import csv
import io
import json

import numpy as np
import pytest
from mcap.reader import make_reader
from support.flights import exchange
from support.markers import CROSS, SINGLE, tracked_by

from cfswarm import read_log
from cfswarm.analysis.identify.read import read_recording
from cfswarm.flight.run import Options, run_flight
from cfswarm.flightlog.export import export_csv
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader

FAULTS = "sim.faults=[{kind: frame_bursts}, {kind: stray_markers, count: 2}]"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    kinds = *tracked_by(CROSS, SINGLE), "drones.cf3.tracking=onboard"
    # With no stamps, the frames of a burst wait for a later tick.
    mission = exchange(*kinds, "steps=[{takeoff: 0.4}, land]", "sim.mocap_stamps=none", FAULTS)
    path = tmp_path_factory.mktemp("tracked") / "hop.mcap"
    assert run_flight(mission, Options(log=path, operated=False)).outcome == "completed"
    return path


def test_it_replays_exactly(path):
    result = compare(LogReader(path))
    assert result.matches and not result.largest.any()


def test_read_log_has_every_drones_poses_and_whose_each_marker_was(path):
    log = read_log(path)
    assert np.nanmax(log.pose_position[:, :, 2], axis=0) == pytest.approx(0.4, abs=0.08)
    assert np.isfinite(log.pose_quaternion[..., 3]).any(axis=0).tolist() == [1, 0, 1, 1, 1, 1]
    frames = np.isfinite(log.pose_position[:, 0, 0]).sum()
    assert np.bincount(log.marker_drone + 1).tolist() == [14 * frames, 4 * frames, frames]
    single = log.marker_position[log.marker_drone == 1]
    poses = log.pose_position[np.isfinite(log.pose_position[:, 1, 0]), 1]
    assert single[:, 2] - poses[:, 2] == pytest.approx(SINGLE[0][2], abs=6e-6)


def test_export_and_identify_see_them(path):
    export_csv(LogReader(path), text := io.StringIO())
    rows = [row for row in csv.DictReader(io.StringIO(text.getvalue())) if row["mocap_z_m"]]
    for name in ("cf1", "cf2", "cf3", "cf4"):
        heights = [float(row["mocap_z_m"]) for row in rows if row["drone"] == name]
        assert len(heights) > 150 and max(heights) == pytest.approx(0.4, abs=0.08)
    for name in ("cf1", "cf2", "cf3"):
        recording = read_recording(path, name)
        assert recording.usable.sum() > 50
        assert any("no measured orientation" in n for n in recording.notes) == (name == "cf2")


def test_foxglove_gets_all_poses_and_the_cloud(path):
    with path.open("rb") as file:
        messages = make_reader(file).iter_messages(["/tf", "/markers"])
        last = {channel.topic: json.loads(message.data) for _, channel, message in messages}
    assert [t["child_frame_id"] for t in last["/tf"]["transforms"]] == [f"cf{i}" for i in "123456"]
    cloud = np.frombuffer(base64.b64decode(last["/markers"]["data"]), "<f4").reshape(-1, 3)
    assert len(cloud) == 19
    assert np.linalg.norm(cloud - (0.65, 1.126, 0), axis=1).min() < 0.2
