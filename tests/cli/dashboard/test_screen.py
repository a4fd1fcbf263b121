import io
import os
import threading

import pytest
from rich.cells import cell_len
from rich.console import Console
from support.logs import HOSTILE_NAMES, make_header, make_tick

from cfswarm.autopilot.records import Mode
from cfswarm.cli.dashboard.keys import Keys
from cfswarm.cli.dashboard.lines import ALARMING, CALM, GUTTER, NOTABLE, Lines, event_line, fit
from cfswarm.cli.dashboard.screen import Dashboard
from cfswarm.core.events import Event


def table(names, tick, height=15):
    return [line for [line] in Lines(make_header(names).mission).table(tick, height)]


def test_a_row_shows_state_battery_link_pose_age_and_neighbour():
    _, _, (level, row), _ = table(("a", "b"), make_tick(0))
    assert level == CALM
    assert " ".join(row.split()) == "a flying 1.00 m 4.00 V ok 2 ms b 8.33x"


def test_fifty_drones_fit_with_the_worst_first():
    tick = make_tick(0, 50)
    tick.outputs.separation[:] = 3
    tick.outputs.separation[20] = 1.1
    tick.outputs.mode[40] = Mode.BLIND_DESCENT
    tick.inputs.observation.telemetry.battery[30] = 3.1
    lines = table([f"crazyflie_number_{i:02}" for i in range(50)], tick)
    assert len(lines) == 15
    assert max(len(text) for _, text in lines) < 80
    assert [text.split()[0][-2:] for _, text in lines[2:5]] == ["40", "30", "20"]
    assert lines[2][0] == ALARMING
    assert lines[-1][1].startswith("and 38 more")


def test_a_wide_terminal_gets_more_columns_and_a_crash_is_named():
    lines, tick = Lines(make_header().mission), make_tick(0)
    tick.outputs.velocity[0] = 0, 3, 4
    lines.troubles.take([Event(0, "link_lost", "", "b", "fault"), Event(1, "crashed", "", "b")])
    _, [(_, heading)], [(_, a)], [(level, b)] = lines.table(tick, 15, 160)
    assert " ".join(a.split()).endswith("8.33x 1.00 m 0.00 m 5.00 m/s 2.00 m 0.35 N 0 deg")
    assert a.index("m/s") + 3 == heading.index("speed") + 5
    assert (level, b.split()[1]) == (ALARMING, "crashed")


@pytest.mark.parametrize(("width", "shown"), [(79, 25), (150, 50), (239, 50)])
def test_fifty_drones_go_side_by_side_where_there_is_room(width, shown):
    names = [f"cf{i}" for i in range(50)]
    rows = Lines(make_header(names).mission).table(make_tick(0, 50), 28, width)
    assert len(rows) <= 28
    assert max(len(GUTTER.join(text for _, text in row)) for row in rows) <= width
    assert len({text.split()[0] for row in rows for _, text in row} & set(names)) == shown


def test_a_pause_is_told_from_a_hold_step():
    tick = make_tick(0)
    tick.outputs.phase = "hold"
    (level, status), _, (_, row), _ = table(("a", "b"), tick)
    assert (level, status.split()[-1], row.split()[1]) == (CALM, "hold", "flying")
    tick.outputs.mode[:] = Mode.HOLDING
    (level, status), _, (_, row), _ = table(("a", "b"), tick)
    assert (level, "PAUSED" in status, row.split()[1]) == (NOTABLE, True, "paused")


def test_a_lone_drone_without_telemetry_or_pose():
    tick = make_tick(0, 1)
    tick.inputs.observation.telemetry, tick.outputs.pose_age[0] = None, float("inf")
    assert " ".join(table(("a",), tick)[2][1].split()) == "a flying 1.00 m - - none -"


def test_an_event_names_its_drone_once():
    assert event_line(Event(1, "k", "cf1 is lost", "cf1", "fault"))[1].endswith(
        "fault: cf1 is lost [k]"
    )
    assert event_line(Event(1, "k", "cf10 is near", "cf1"))[1].endswith("cf1: cf10 is near")


def test_names_stay_text_and_within_the_width():
    names = (*HOSTILE_NAMES, "无人机" * 9, "two\nlines")
    for _, text in table(names, make_tick(0, len(names))):
        assert text.isprintable()
        assert cell_len(fit(text, 40)) <= 40


@pytest.mark.parametrize(
    ("presses", "expected"),
    [
        (["h", "R", "l"], ["hold", "resume", "land"]),
        (["s", "y"], ["stop"]),
        (["\x13\x1ah"], ["hold"]),
        (["s", "s", "sss", "x", "y"], []),
        (["s", "l", "y"], ["land"]),
        (["\x1b[H", "\x1bOS", "y", "system help"], []),
    ],
)
def test_keys(presses, expected):
    sent = []
    keys = Keys(sent.append)
    for typed in presses:
        keys.press(typed.encode())
    assert [command.kind for command in sent] == expected


def test_an_unconfirmed_stop_lapses(monkeypatch):
    monkeypatch.setattr("cfswarm.cli.dashboard.keys._CONFIRM_WITHIN", -1)
    sent = []
    Keys(sent.append).press(b"sy")
    assert sent == []


def test_without_a_terminal_it_prints_plain_lines_and_every_event():
    file = io.StringIO()
    with Dashboard(make_header().mission, Console(file=file), print) as dashboard:
        dashboard.notice("disk\x1b[2J full")
        for index in range(300):
            dashboard.show(make_tick(index))
    lines = file.getvalue().splitlines()
    assert lines[0] == r"disk\x1b[2J full"
    assert lines.count("   0.0 s  circling") == 1
    assert lines[-1] == "   3.0 s   50%  circle, closest pair 2.00 m"


@pytest.mark.realtime
@pytest.mark.parametrize("reader_left", [False, True])
def test_a_blocked_or_closed_pipe_holds_up_nothing(reader_left):
    reader, writer = os.pipe()
    if reader_left:
        os.close(reader)
    tick = make_tick(0)
    tick.outputs.events = (Event(0.0, "note", "x" * 1000),)
    with os.fdopen(writer, "w") as file:
        with Dashboard(make_header().mission, Console(file=file), print) as dashboard:
            for _ in range(500):
                dashboard.show(tick)
        writers = [thread for thread in threading.enumerate() if thread.name == "dashboard"]
        assert len(writers) == (0 if reader_left else 1)  # we got here though it is still blocked
        if not reader_left:
            os.close(reader)
            writers[0].join()
