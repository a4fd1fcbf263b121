"""Drop-outs and hand-overs, in the log's readers and in every view that is made from them."""

import csv
import io
import json
import re

import numpy as np
import pytest
from rich.console import Console
from support.logs import HOSTILE_NAMES, SUMMARY, make_header, make_tick, write_log

from cfswarm.analysis.report.page import render_report
from cfswarm.autopilot.records import Duty, Mode
from cfswarm.cli.dashboard.lines import ALARMING, CALM, NOTABLE, Lines
from cfswarm.cli.flying.summary import print_summary
from cfswarm.cli.view import panel
from cfswarm.cli.view.snapshot import Snapshot
from cfswarm.core.events import Event
from cfswarm.core.observation import Match
from cfswarm.flight.summary import Summary
from cfswarm.flightlog.duties import DropOuts
from cfswarm.flightlog.export import export_csv
from cfswarm.flightlog.read import read_log
from cfswarm.flightlog.story import Story
from cfswarm.flightlog.stream import LogReader

NAMES = ("a", "b", "c")


def dropped(time, drone, why="its battery is low: 3.18 V under load"):
    return Event(time, "dropped_out", f"it drops out: {why}", drone, "warning")


def took_over(time, spare, drone):
    return Event(time, "took_over", f"it takes over from {drone}", spare)


def header(names=NAMES):
    made = make_header(names)
    made.mission.drones[names[2]] = made.mission.drones[names[2]].model_copy(update={"spare": True})
    return made


def relay(hand_overs, names=NAMES):
    """The first and the last drone take turns at the first one's post, on every other tick."""
    flying, waiting = 0, 2
    for index in range(2 * hand_overs + 1):
        outputs = (tick := make_tick(index, 3)).outputs
        now, swapped = outputs.time, index % 2 == 1
        outputs.events = (Event(now, "available", "it is fit", names[waiting]),) * (index > 0)
        if swapped:
            flying, waiting = waiting, flying
            left = names[waiting]
            outputs.events = dropped(now, left), took_over(now, names[flying], left)
        outputs.duty, outputs.post = np.zeros(3, int), np.array([0, 1, 0])
        outputs.duty[waiting], outputs.post[waiting] = Duty.OUT if swapped else Duty.SPARE, -1
        outputs.mode[waiting] = Mode.GROUNDED
        yield tick


def test_each_drop_out_gets_the_drone_that_took_its_place():
    drop_outs = DropOuts([dropped(1, "a"), dropped(2, "b", "it is unseen"), dropped(3, "c", "x")])
    drop_outs.take([took_over(4, "d", "b"), Event(5, "rejoined", "it is back on duty", "c")])
    assert list(drop_outs.digest()) == [
        "a at 1.0 s: its battery is low: 3.18 V under load; nobody took over",
        "b at 2.0 s: it is unseen; d took over",
        "c at 3.0 s: x; it rejoined",
    ]


def test_the_summary_counts_the_usual_cause_and_tells_a_rare_one():
    events = [event for tick in relay(120) for event in tick.outputs.events]
    events += [Event(1, "battery_low", "low", "a", "fault"), dropped(9, "b", "it has tumbled")]
    flown = Summary("partial", tick_ms={}, events=list(map(vars, events)), dropped_out=list("acb"))
    text = io.StringIO()
    print_summary(Console(file=text, markup=False), header().mission, flown, simulated=False)
    assert [" ".join(line.split()) for line in text.getvalue().splitlines()[1:4]] == [
        "circle flew to its end, but a, c, b dropped out.",
        "Dropped out b at 9.0 s: it has tumbled; nobody took over",
        "Dropped out 120 times (a, c): its battery is low; the place was filled 120 times",
    ]


def test_the_dashboard_shows_who_is_out_until_it_is_available_again():
    lines, (first, swapped, mended) = Lines(header().mission), relay(1)

    def shown(tick, *events):
        lines.take([*events, *tick.outputs.events])
        rows = lines.table(tick, 15)
        assert max(len(text) for [(_, text)] in rows) < 80
        return [(level, " ".join(text.split())) for [(level, text)] in rows[2:]]

    assert shown(first)[2][1].startswith("c spare ")
    swapped.inputs.observation.telemetry.link_up[0] = False  # switched off, as it should be
    a, _, c, spares, out = shown(swapped)
    assert a[0] == NOTABLE and a[1].startswith("a dropped out ")
    assert c[0] == CALM and c[1].endswith("x a")
    assert spares == (NOTABLE, "No spare is ready")
    assert out[1] == "a is out, and c took over: its battery is low: 3.18 V under load"
    assert shown(swapped, Event(0, "crashed", "", "a", "fault"))[0][0] == ALARMING
    a, _, _, spares = shown(mended)
    assert (a[0], spares[1]) == (CALM, "Spares ready: a")


def test_the_dashboard_asks_for_help_with_drones_that_cannot_be_told_apart():
    lines, tick = Lines(make_header(NAMES).mission), make_tick(0, 3)
    tick.outputs.matches = (Match(tick.frames[0], np.zeros(0, int), doubted=(0, 1, 2)),)
    tick.outputs.pose_age[:] = 12, 0.02, 12
    assert lines.table(tick, 15)[-1][0][1].endswith("one at a time, to be recognised: a, c")


def test_the_report_has_every_hand_over_and_they_crowd_out_no_warning(tmp_path):
    ticks = list(relay(210, HOSTILE_NAMES))
    ticks[-1].outputs.events += (Event(4.2, "unfit", "It stands tilted.", None, "warning"),)
    summary = SUMMARY | {"outcome": "partial"}
    log = write_log(tmp_path / "a.mcap", ticks, header(HOSTILE_NAMES), summary)
    page = render_report([LogReader(log)])
    text, data = re.match(r'(.*?)<script id="figures"[^>]*>(.*?)</script>', page, re.S).groups()
    assert "<strong>Partial" in text and "Drop-outs (210)" in text and "<img" not in text
    assert text.count("took over</td>") == 210
    assert text.partition("<h2>Events")[2].count("<tr class") == 1 and "It stands tilted." in text
    flown, _, spare, out = json.loads(data)["figures"][0]["data"]
    assert sorted(flown["y"]) == [0] * 106 + [2] * 105
    assert sum(flown["x"]) == pytest.approx(4.2)
    assert (spare["name"], out["name"], len(out["x"])) == ("spare", "dropped out", 210)
    assert "<" not in flown["name"] + flown["hovertext"][0]


def test_the_3d_view_tells_who_is_out_and_marks_each_hand_over_once():
    story, (first, swapped, *rest) = Story(), relay(30)
    for tick in (first, swapped, *rest):
        story.add(tick.outputs)
    now = Snapshot.of(swapped, None)
    assert now.roles(list(NAMES)) == ["dropped out", "", "for a"]
    status = panel.status(now, list(NAMES), {}, swapped.outputs.events)
    assert "a is out, and c took over: its battery is low" in status
    assert panel.time_line(story).count("drops out") == 30
    assert "takes over" not in panel.time_line(story)


@pytest.mark.parametrize("old", [False, True])
def test_duties_are_read_and_exported(tmp_path, old):
    ticks = [make_tick(index, 3) for index in range(3)] if old else list(relay(1))
    path, file = write_log(tmp_path / "a.mcap", ticks, header()), io.StringIO()
    log = read_log(path)
    assert log.duty[1].tolist() == [0 if old else Duty.OUT, 0, 0]
    assert log.post[1].tolist() == ([0, 1, 2] if old else [-1, 1, 0])
    export_csv(LogReader(path), file)
    heading, *rows = csv.reader(io.StringIO(file.getvalue()))
    assert heading[-2:] == ["duty", "flies_for"]
    assert rows[3][-2:] == (["on_duty", "a"] if old else ["out", ""])
    assert rows[5][-2:] == ["on_duty", "c" if old else "a"]
