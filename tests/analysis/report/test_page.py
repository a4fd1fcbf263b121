import base64
import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.browser import open_page
from support.logs import HOSTILE_NAMES, SUMMARY, cut_copy, make_header, make_tick, write_log

from cfswarm.analysis.report.page import render_report
from cfswarm.core.events import Event
from cfswarm.flightlog.stream import LogReader


def report(*paths):
    """The page without its scripts, and the traces of each chart by name."""
    page = render_report([LogReader(path) for path in paths])
    text, data = re.match(r'(.*?)<script id="figures"[^>]*>(.*?)</script>', page, re.S).groups()
    titles = re.findall(r'<h3>([^<]*)</h3><p>[^<]*</p><div class="plot">', text)
    figures = zip(titles, json.loads(data)["figures"], strict=True)
    return text, {title: {t.get("name"): t for t in figure["data"]} for title, figure in figures}


def drawn(*paths):
    page = render_report([LogReader(path) for path in paths])
    return json.loads(re.search(r'<script id="figures"[^>]*>(.*?)</script>', page)[1])


def values(curve):
    return np.frombuffer(base64.b64decode(curve["y"]["bdata"]), "<f4")


def test_the_verdict_and_events_come_before_every_chart(tmp_path):
    text, charts = report(write_log(tmp_path / "a.mcap"))
    assert text.index("Completed") < text.index("circling") < text.index("Paths")
    assert set(charts["Closest distance"]["closest distance"]["y"]) == {2.0}
    assert charts["Closest distance"]["limit 0.24"]["y"] == [0.24, 0.24]
    assert set(charts["GP error"]["bound"]["y"]) == {0.5}
    assert set(charts["Implementation error"]["bound"]["y"]) == {0.028284}
    assert set(charts["Link"]["a"]["y"]) == {20.0}
    assert charts["Battery"]["b"]["y"][0] == 4.0
    assert {"Paths", "Filter correction", "Certificate deficit", "Tick timing"} < set(charts)


def test_a_long_flight_is_thinned_but_keeps_its_one_bad_tick(tmp_path, monkeypatch):
    monkeypatch.setattr("cfswarm.analysis.report.data.SWARM_PAIRS", 10)
    ticks = [make_tick(index) for index in range(700)]
    ticks[555].true_position = np.array([[0, 0, 1.0], [0, 0, 1.3]])
    ticks[555].outputs.learner_error[:] = 0.2, 0.3
    ticks[555].outputs.learner_error_bound[:] = 0.1, 0.5  # hidden under the other drone's bound
    text, charts = report(write_log(tmp_path / "a.mcap", ticks, summary=None))
    curve = charts["Closest separation"]["closest separation"]
    assert len(curve["y"]) <= 40
    assert min(zip(curve["y"], curve["x"], strict=True)) == (0.5, 5.55)
    beyond = charts["GP error"]["beyond its own bound"]
    assert (beyond["x"], beyond["y"]) == ([5.55], [0.2])
    for derived in ("Cut off", "came closer", "0.300 m", "7.0 s", "99.64 %"):
        assert derived in text


def test_chatter_cannot_crowd_out_a_fault(tmp_path):
    tick = make_tick(0)
    tick.outputs.events = (*(Event(0.0, "x", f"chat {i}") for i in range(250)),)
    late = {"time": 1.0, "kind": "link", "message": "link lost", "drone": "b", "level": "fault"}
    summary = SUMMARY | {"outcome": "aborted", "events": [late], "min_separation": None}
    text, _ = report(write_log(tmp_path / "a.mcap", [tick], summary=summary))
    assert "First fault (b), at 1.00 s: link lost" in text
    assert "50 later events" in text


def test_several_logs_are_overlaid_whatever_their_size(tmp_path):
    three = write_log(tmp_path / "x/a.mcap", 50, make_header("abc"))
    lone = write_log(tmp_path / "lone.mcap", 20, make_header("a"))
    empty = write_log(tmp_path / "empty.mcap", 0, summary={"outcome": "refused"})
    two = write_log(tmp_path / "y/a.mcap", 50)
    text, charts = report(three, lone, empty, two)
    curves = charts["Closest distance"]
    assert {n: c["y"][0] for n, c in curves.items()} == {
        "x/a": 1.7321,
        "y/a": 2,
        "limit 0.24": 0.24,
    }
    assert curves["x/a"]["line"]["color"] != curves["y/a"]["line"]["color"]
    assert "Refused" in text


def test_each_drone_has_its_own_curves_and_a_single_marker_its_reported_tilt(tmp_path):
    ticks = [make_tick(index) for index in range(30)]
    for tick in ticks:
        seen, outputs = tick.inputs.observation, tick.outputs
        body = Rotation.from_euler("ZYX", [130, -20, 10], degrees=True)
        seen.frames[0].quaternion[:] = body.as_quat(), [np.nan] * 4
        seen.telemetry.tilt[:] = np.radians([5, 6])
        outputs.setpoints.roll[:], outputs.velocity[1] = np.radians([11, 4]), (3, 0, -4)
        outputs.goal[1] = outputs.position[1] + (0, 0.3, 0.4)
    a, b = (drone["points"] for drone in drawn(write_log(tmp_path / "a.mcap", ticks))["drones"])
    for curves, expected in (
        (a, {"roll": 10, "pitch": -20, "roll_setpoint": 11, "z": 1, "thrust": 0.35}),
        (b, {"roll": 5, "pitch": 6, "speed": 5, "climb": -4, "goal_z": 1.4, "miss": 0.5}),
    ):
        for key, value in expected.items():
            assert values(curves[key]) == pytest.approx([value] * 30, abs=0.01), key


def test_steps_and_lights_are_placed_in_time(tmp_path):
    ticks = [make_tick(index) for index in range(101)]
    for tick in ticks[60:]:
        tick.outputs.setpoints.light = np.array([[-1, -1, -1], [255, 0, 40]])
    ticks[50].outputs.events = (Event(0.5, "step", "circle"),)
    for tick in ticks[80:]:
        tick.outputs.phase = "paused"
    log = write_log(tmp_path / "a.mcap", ticks)
    steps = [[0.03, 0.5, "circle"], [0.5, 0.8, "circle"], [0.8, 1, "paused"]]
    assert drawn(log)["logs"][0]["steps"] == steps
    lights = report(log)[1]["Lights"][None]
    lit = [
        [k * lights["dx"] for k, c in enumerate(row) if c == [255, 0, 40]] for row in lights["z"]
    ]
    assert lit[0] == [] and (lit[1][0], lit[1][-1]) == pytest.approx((0.6, 1), abs=0.011)


def test_a_moving_obstacle_has_its_way_drawn_and_its_distance_charted(tmp_path):
    obstacles = [{"center": [0, 0, 9], "radius": 0.1}, {"body": "wand", "radius": 0.15}]
    ticks = [make_tick(index) for index in range(50)]
    for tick in ticks:
        wand = tick.outputs.position[0] + (0, 0, 0.5) if tick.index > 9 else [np.nan] * 3
        tick.outputs.obstacles, tick.inputs.observation.frames = np.array([(0, 0, 9), wand]), []
    _, charts = report(write_log(tmp_path / "a.mcap", ticks, make_header(obstacles=obstacles)))
    assert charts["Paths"]["wand"]["y"] == pytest.approx(np.sin(np.arange(10, 50) / 100), abs=1e-3)
    gaps = charts["Closest obstacle"]["closest obstacle"]["y"]
    assert gaps == pytest.approx([np.hypot(1, 8) - 0.1] * 10 + [0.35] * 40, abs=1e-3)


@pytest.mark.parametrize(("landable", "gap"), [(False, 0.02), (True, 1.9)])
def test_a_landable_top_is_not_the_closest_obstacle_and_a_hit_is_told(tmp_path, landable, gap):
    table = {"box": {"min": [-2, -2, 0], "max": [2, 2, 0.98]}, "landable": landable}
    header = make_header(obstacles=[table, {"box": {"min": [-2, -2, 2.9], "max": [2, 2, 3]}}])
    summary = SUMMARY | {"hit_obstacle": {} if landable else {"b": 1}}
    text, charts = report(write_log(tmp_path / "a.mcap", 20, header, summary=summary))
    assert charts["Closest obstacle"]["closest obstacle"]["y"] == pytest.approx([gap] * 20)
    assert "M2.0000,2.0000L-2.0000,2.0000L" in str(drawn(tmp_path / "a.mcap"))
    assert ("b hit obstacle 1" in text) != landable


def test_a_crash_is_called_a_crash_wherever_the_log_has_it(tmp_path):
    crash = {"time": 0.5, "kind": "crashed", "message": "it fell", "drone": "b", "level": "fault"}
    summary = SUMMARY | {"outcome": "aborted", "events": [crash]}
    text, charts = report(write_log(tmp_path / "a.mcap", summary=summary))
    assert "<strong>Crashed</strong>" in text and "b crashed, at 0.50 s" in text
    assert '<option value="1" selected>b<' in text
    mark = charts["Paths"]["b crashed"]
    assert [*mark["x"], *mark["y"]] == pytest.approx([-np.cos(0.5), -np.sin(0.5)], abs=0.01)


@pytest.mark.realtime
def test_the_page_draws_offline_zooms_together_and_names_stay_text(tmp_path):
    ticks = [make_tick(index, 3) for index in range(150)]
    ticks[9].outputs.events = (Event(0.09, "x", HOSTILE_NAMES[0], HOSTILE_NAMES[2], "fault"),)
    header = make_header(HOSTILE_NAMES, name=HOSTILE_NAMES[0] + "$title<!--<script>")
    log = cut_copy(write_log(tmp_path / "<i>.mcap", ticks, header))
    (tmp_path / "a.html").write_text(render_report([LogReader(log)]), "utf-8")
    with open_page((tmp_path / "a.html").as_uri()) as page:
        page.wait_for_selector("body[data-drawn='20']")
        assert header.mission.name in page.inner_text("h1")
        assert "cut-<i>.mcap: the log is cut off" in page.inner_text(".notice")
        assert HOSTILE_NAMES[2] in page.inner_text("tr.fault")
        assert page.locator(".paths .legendtext").all_text_contents() == [
            name.replace("\x1b", "\\x1b") for name in HOSTILE_NAMES
        ]
        assert page.locator(".paths .scatterlayer .js-line").count() == 3
        assert page.locator("img, a[href]:not(nav a)").count() == 0

        assert page.locator("#drone option:checked").inner_text() == HOSTILE_NAMES[2]
        page.click("#next")
        page.evaluate("Plotly.relayout(timed[0].node, {'xaxis.range': [0.2, 0.4]})")
        page.wait_for_function("() => timed.every((p) => p.node.layout.xaxis.range[1] == 0.4)")
        x = page.evaluate("timed.find((p) => p.axis == 'drone').node._fullData[0].y[0]")
        assert x == 1  # of the first drone
        assert page.locator(".shape-label-text").first.text_content() == "circle"
