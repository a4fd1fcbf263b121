"""Motion capture, the radio and telemetry, as the station meets them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.simlab import Bench, frames_of

from cfswarm.mission.files.load import mission_from_dict
from cfswarm_sim.backend import SimBackend


def test_a_seed_repeats_exactly_and_another_differs():
    first, again, other = (
        np.array([frame.position for frame in frames_of(Bench(seed=seed).fly(1))[:100]])
        for seed in (3, 3, 4)
    )
    assert (first == again).all()
    assert np.abs(first - other).max() > 0.005


@pytest.mark.parametrize("rate", [50, 120, 360])
def test_frames_show_the_past_at_the_cameras_rate(rate):
    bench = Bench(ideal=True, mocap_rate=rate, mocap_delay=0.033)
    history = bench.fly(2)
    frames = frames_of(history)
    assert len(frames) == pytest.approx(2 * rate, abs=1)
    times, heights = np.array([(seen.time, seen.truth.position[0, 2]) for seen in history]).T
    then = np.interp([frame.time - 0.033 for frame in frames], times, heights)
    assert [frame.position[0, 2] for frame in frames] == pytest.approx(then, abs=1e-4)
    assert all(0 <= seen.time - f.time + 1e-8 < 0.0101 for seen in history for f in seen.frames)


def test_noise_loss_jitter_and_marker_tilt_are_as_set():
    settings = {"mocap_noise": 0.002, "mocap_loss": 0.25, "mocap_jitter": 0.004}
    frames = frames_of(Bench(marker_tilt_deg=3, heading_deg={"cf1": 70}, **settings).hold(10))
    assert len(frames) == pytest.approx(900, abs=50)
    position = np.array([frame.position[0] for frame in frames])
    assert position.std(axis=0) == pytest.approx(0.002, rel=0.1)
    assert position.mean(axis=0) == pytest.approx([0, 0, 0.02], abs=3e-4)
    gaps = np.diff([frame.time for frame in frames])
    assert 0 < gaps.min() < 0.004
    attitude = Rotation.from_quat([frame.quaternion[0] for frame in frames]).mean()
    assert np.degrees(np.arccos(attitude.as_matrix()[2, 2])) == pytest.approx(3, abs=0.05)
    assert attitude.as_euler("xyz", degrees=True)[2] == pytest.approx(70, abs=0.2)


def test_setpoints_are_delayed_and_lost():
    history = Bench(ideal=True, command_delay=0.06).hold(0.1, lift=1)
    assert [seen.truth.thrust[0, 2] > 0 for seen in history] == [False] * 6 + [True] * 4
    bench = Bench(command_loss=0.3)
    bench.hold(10)
    assert bench.drones["inbox_written"][0] == pytest.approx(700, abs=45)


def test_the_accelerometer_and_the_barometer_have_noise_and_bias():
    def errors(history):
        told = [(seen.telemetry, seen.truth.position[0, 2]) for seen in history[::5]]
        return np.array([(t.accelerometer[0] / 9.81 - 1, t.barometer[0] - z) for t, z in told]).T

    bench = Bench(wind=0, gust=0)
    (resting, altitude), (flying, _) = errors(bench.hold(5)), errors(bench.fly(9)[400:])
    assert resting.std() == pytest.approx(0.0012, rel=0.25) and 0 < abs(resting.mean()) < 0.0045
    assert flying.std() == pytest.approx(0.012, rel=0.25)
    assert np.diff(altitude).std() / 2**0.5 == pytest.approx(0.1, rel=0.25)
    assert abs(altitude.mean()) > 100
    assert np.abs(errors(Bench(ideal=True).hold(1))[0]).max() < 1e-6


@pytest.mark.parametrize("rate", [50, 100, 333])
def test_telemetry_comes_twenty_times_a_second(rate):
    history = Bench(rate=rate).hold(5)
    assert len({seen.telemetry.time[0] for seen in history}) == pytest.approx(100, abs=1)


def test_a_declared_stream_reads_as_a_plain_one():
    declared = {"up": "y", "scale": 0.001, "quaternion_order": "wxyz"}
    plain, odd = (frames_of(Bench(mocap=mocap).fly(0.5))[-1] for mocap in (None, declared))
    assert odd.position == pytest.approx(plain.position)
    assert odd.quaternion == pytest.approx(plain.quaternion)


def test_an_orbited_body_is_streamed_where_the_settings_put_it():
    mission = mission_from_dict(
        {
            "arena": {"min": [-3, -3, 0], "max": [3, 3, 3]},
            "drones": {"cf1": {"airframe": "cf21plus", "start": [1, 0, 0]}},
            "steps": [
                {"takeoff": {"height": 1}},
                {"orbit": {"body": "cart", "radius": 1, "duration": 5}},
                "land",
            ],
            "sim": {"ideal": True, "bodies": {"cart": {"center": [0, 1, 0.2], "radius": 0.5}}},
        }
    )
    backend = SimBackend(mission)
    backend.connect()
    frame = backend.observe().frames[-1]
    angle = 0.15 / 0.5 * frame.time
    assert frame.position[1] == pytest.approx([0.5 * np.cos(angle), 1 + 0.5 * np.sin(angle), 0.2])
