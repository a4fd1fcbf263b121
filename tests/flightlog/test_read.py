import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from support.logs import SUMMARY, cut_copy, make_header, make_tick, write_log

from cfswarm.core.errors import InputError
from cfswarm.flightlog.columns import blocks
from cfswarm.flightlog.read import read_log
from cfswarm.flightlog.stream import LogReader


def test_arrays_hold_what_was_written(tmp_path):
    ticks = [make_tick(index) for index in range(300)]
    ticks[1].inputs.observation.frames += ticks[2].inputs.observation.frames
    ticks[2].inputs.observation.frames = []
    ticks[7].inputs.observation.telemetry = ticks[7].true_position = None
    log = read_log(str(write_log(tmp_path / "a.mcap", ticks)))
    assert (log.names, log.firmware) == (("a", "b"), ("2026.08", "2026.08"))
    assert (log.cut, log.summary) == (False, SUMMARY)
    assert [event.message for event in log.events] == ["circling"]
    np.testing.assert_array_equal(log.time, np.arange(300) / 100)
    np.testing.assert_allclose(log.position[:, 1, 0], -np.cos(log.time), atol=5e-6)
    np.testing.assert_allclose(log.pose_time, log.time - 0.002, atol=1e-9)
    sent = ticks[299].outputs.setpoints
    np.testing.assert_allclose(log.roll_setpoint[299], sent.roll, rtol=0, atol=5e-9)
    assert log.pose_quaternion.shape == (300, 2, 4)
    assert log.battery[100, 0] == 3.999
    assert np.isnan(log.battery[7]).all() and np.isnan(log.true_position[7]).all()


def test_a_log_with_no_ticks_gives_empty_arrays(tmp_path):
    log = read_log(write_log(tmp_path / "a.mcap", 0))
    assert (log.position.shape, log.pose_position.shape) == ((0, 2, 3), (0, 2, 3))


@pytest.mark.parametrize("simulated", [True, False])
@pytest.mark.parametrize("tail", [b"", bytes(4096), b"\xa5" * 4096], ids=["bare", "zeros", "junk"])
def test_a_log_cut_anywhere_reads_up_to_there_and_says_so(tmp_path, tail, simulated):
    header = make_header(("a",), simulated=simulated)
    data = write_log(tmp_path / "a.mcap", 90, header).read_bytes()
    counts = []
    # The end of the header's chunk. On a slow machine the next may be short.
    header_end = data.index(b"zstd", data.index(b"zstd") + 1)
    for size in [*np.linspace(header_end, len(data) - 50, 10, dtype=int), len(data) - 1]:
        (tmp_path / "cut").write_bytes(data[:size] + tail)
        log = LogReader(tmp_path / "cut")
        indexes = [tick.index for tick in log.ticks()]
        assert indexes == list(range(len(indexes)))
        assert log.cut
        assert "cut off" in log.notices[0]
        counts.append(len(indexes))
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (0, 90)


def test_the_python_call_warns_of_a_cut(tmp_path):
    with pytest.warns(UserWarning, match="cut off after") as warned:
        log = read_log(cut_copy(write_log(tmp_path / "a.mcap", 150), 0.7))
    assert log.cut and log.summary is None
    assert f"after {log.time[-1]:.2f} s" in str(warned[0].message)


def test_damage_in_the_middle_costs_one_chunk(tmp_path):
    path = write_log(tmp_path / "a.mcap", 200)
    data = bytearray(path.read_bytes())
    chunks = make_reader(io.BytesIO(data)).get_summary().chunk_indexes
    middle = chunks[len(chunks) // 2]  # the file's very middle may be an index, which costs nothing
    data[middle.chunk_start_offset + middle.chunk_length // 2] ^= 0xFF
    path.write_bytes(data)
    log = LogReader(path)
    count = len(list(log.ticks()))
    assert 155 <= count < 200
    assert (log.cut, log.missing_ticks) == (False, 200 - count)
    assert "missing" in log.notices[0]


def foreign(path, topic):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        if topic:
            writer.add_message(writer.register_channel(topic, "json", 0), 0, b"{}", 0)
        writer.finish()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "not a file"),
        (lambda path: path.touch(), "empty"),
        (lambda path: path.write_text("name: exchange\n"), "not a flight log"),
        (lambda path: path.write_bytes(b"\x89MCAP0\r\n\x01"), "before its header"),
        (lambda path: foreign(path, "/imu"), "not a cfswarm flight log"),
        (lambda path: foreign(path, "/header"), "not a cfswarm flight log"),
        (lambda path: foreign(path, None), "not a cfswarm flight log"),
        (lambda path: write_log(path, 1, replace(make_header(), format_version=2)), "upgrade"),
        (lambda path: write_log(path, [make_tick(0, count=3)]), "tick 0.*do not fit"),
    ],
)
def test_what_is_no_log_gets_a_clear_error(tmp_path, make, cause):
    make(tmp_path / "given")
    with pytest.raises(InputError, match=f"given: .*{cause}"):
        read_log(tmp_path / "given")


def test_streaming_needs_no_more_memory_for_a_longer_flight(tmp_path, monkeypatch):
    monkeypatch.setattr("cfswarm.flightlog.columns.BLOCK_TICKS", 25)
    peaks = []
    for count in (100, 1000):
        log = LogReader(write_log(tmp_path / f"{count}.mcap", count))
        tracemalloc.start()
        assert sum(len(ticks) for ticks, _ in blocks(log)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
