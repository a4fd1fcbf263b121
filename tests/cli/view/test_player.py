import json
import re
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest
from scipy.spatial.transform import Rotation
from support.browser import open_page
from support.logs import (
    HOSTILE_NAMES,
    SUMMARY,
    cut_copy,
    make_header,
    make_tick,
    run_command,
    write_log,
)

from cfswarm.cli.view.player import LiveView, Player
from cfswarm.core.events import Event
from cfswarm.flightlog.stream import LogReader

pytest.importorskip("viser", reason="the view extra is not installed")


def node(viewer, name):
    return viewer._scene.server.scene.get_handle_by_name(name)


def test_the_live_view_draws_each_part_and_listens_on_loopback_only():
    with closing(LiveView(make_header().mission)) as live:
        port = int(live.url.rpartition(":")[2])
        listening = [c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"]
        assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]
        assert node(live, "/trails/all").colors.ndim == 3  # or a browser shows no colours later
        for index in range(46):
            outputs = (tick := make_tick(index)).outputs
            outputs.disturbance[:] = [[1, 0, 0], [0, 0, 0]]
            outputs.outcome = "completed" if index == 45 else None
            live.show(tick)
        here = outputs.position
        for drawn, expected in (
            (node(live, "/drones").batched_positions, here),
            (node(live, "/ellipsoids/all").vertices.max(axis=0), [0.12, 0.12, 0.3]),
            (node(live, "/goals/all").batched_positions, outputs.goal),
            (node(live, "/constraints/all").points, [here]),
            (node(live, "/disturbance/all").points, [[here[0], np.add(here[0], [0.4, 0, 0])]]),
            (node(live, "/trails/all").points[-1, 1], [-1, 0, 1]),
        ):
            np.testing.assert_allclose(drawn, expected, atol=1e-6)

        lost = make_tick(60)
        lost.outputs.position[1] = np.nan
        live.show(lost)
        assert node(live, "/drones").batched_scales[1] == 0
        assert not node(live, "/constraints/all").visible


def test_tilt_and_lights_are_drawn_and_red_is_kept_for_trouble():
    def reddish():
        parts = ("/drones", "/ellipsoids/all")
        colours = np.array([node(live, name).batched_colors for name in parts], dtype=int)
        return (colours[..., 0] > 10 * colours[..., 1:].max(axis=2)).any(axis=0).tolist()

    def show(index, *events):
        tick = make_tick(index)
        tick.inputs.observation.frames, tick.outputs.events = [], events
        live.show(tick)

    with closing(LiveView(make_header().mission)) as live:
        tick, body = make_tick(1), Rotation.from_euler("ZYX", [2.0, -0.3, 0.2])
        tick.inputs.observation.frames[0].quaternion[0], tick.outputs.yaw[0] = body.as_quat(), 2.0
        tick.outputs.setpoints.light = np.array([[-1, -1, -1], [255, 0, 40]])
        live.show(tick)
        assert node(live, "/drones").batched_wxyzs[0] == pytest.approx(np.roll(body.as_quat(), 1))
        assert node(live, "/lights/all").batched_colors[1].tolist() == [255, 0, 40]
        assert (node(live, "/lights/all").batched_scales > 0).tolist() == [False, True]
        assert reddish() == [False, False] and np.ptp(node(live, "/constraints/all").colors) < 40

        show(10, Event(0.1, "link_lost", "gone", "b", "fault"))
        assert (reddish(), node(live, "/alarms/1").text) == ([False, True], "b: link lost")
        show(20, Event(0.2, "link_lost_over", "back", "b"))
        assert (reddish(), node(live, "/alarms/1").visible) == ([False, False], False)


def test_a_moving_obstacle_is_drawn_once_it_has_been_seen():
    obstacles = [{"center": [0, 0, 1], "radius": 0.1}, {"body": "wand", "radius": 0.15}]
    with closing(LiveView(make_header(obstacles=obstacles).mission)) as live:
        for index, wand, visible in ((0, [np.nan] * 3, False), (10, [1, 2, 0.5], True)):
            (tick := make_tick(index)).outputs.obstacles = np.array([(0, 0, 1), wand])
            live.show(tick)
            assert [node(live, f"/obstacle{k}").visible for k in (0, 1)] == [True, visible]
        assert node(live, "/obstacle1").position.tolist() == [1, 2, 0.5]


def test_boxes_are_drawn_turned_and_a_landable_top_is_marked():
    box = {"box": {"min": [0, 0, 0.5], "max": [2, 1, 0.75]}}
    obstacles = [box | {"yaw_deg": 90, "landable": True}, box | {"body": "cart"}]
    with closing(LiveView(make_header(obstacles=obstacles).mission)) as live:
        outputs = (tick := make_tick(0)).outputs
        outputs.obstacles, outputs.obstacle_yaw = np.ones((2, 3)), np.array([np.pi / 2, np.pi])
        live.show(tick)
        table, cart = node(live, "/obstacle0"), node(live, "/obstacle1")
        corners = Rotation.from_quat(np.roll(table.wxyz, -1)).apply(table.vertices.copy())
        assert corners.max(axis=0) + table.position == pytest.approx((1.5, 1.5, 0.75))
        assert cart.wxyz == pytest.approx((0, 0, 0, 1)) and table.opacity < 0.3
        assert node(live, "/obstacle0/top").color != table.color


def test_a_crash_is_on_the_time_line_and_marks_its_drone_from_then_on(tmp_path):
    crash = {"time": 0.5, "kind": "crashed", "message": "it fell", "drone": "b", "level": "fault"}
    log = write_log(tmp_path / "a.mcap", 201, summary=SUMMARY | {"events": [crash]})
    with closing(Player(LogReader(log))) as player:
        assert re.search(
            "left:25.00%[^>]*title='0.5 s b it fell'>✖", player._scene._time_line.content
        )
        for wall_time, marked in ((0.4, False), (0.2, True), (9, True), (0.04, False)):
            player.advance(wall_time)
            assert (node(player, "/trouble").batched_scales > 0).tolist() == [False, marked]
        assert node(player, "/alarms/1").text == "b: crashed"


def test_the_player_keeps_time_at_the_chosen_speed(tmp_path):
    with closing(Player(LogReader(write_log(tmp_path / "a.mcap", 200)))) as player:
        player.advance(0.2)
        player._speed.value = "4x"
        for wall_time, flight_time in ((0.25, 1.2), (9, 1.99), (0.04, 0)):
            player.advance(wall_time)
            x = node(player, "/drones").batched_positions[0, 0]
            assert x == pytest.approx(np.cos(flight_time), abs=1e-4)


def test_without_viser_the_user_is_told_what_to_install(tmp_path):
    script = "import sys; sys.modules['viser'] = None; from cfswarm.cli.main import main; main()"
    command = [sys.executable, "-c", script, "replay", write_log(tmp_path / "a.mcap", 5)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 2
    assert "`view` extra" in ended.stderr


def test_a_log_with_no_ticks_is_not_played(tmp_path, monkeypatch, capsys):
    status, _, err = run_command(monkeypatch, capsys, "replay", write_log(tmp_path / "a.mcap", 0))
    assert status == 2 and "nothing to play" in err


@pytest.mark.realtime
def test_replay_plays_and_scrubs_in_a_browser(tmp_path):
    ticks = [make_tick(index, 3) for index in range(400)]
    ticks[150].outputs.events = (Event(1.5, "x", "went wrong", HOSTILE_NAMES[2], "fault"),)
    header = make_header(HOSTILE_NAMES, name=HOSTILE_NAMES[0])
    log = cut_copy(write_log(tmp_path / "a.mcap", ticks, header))
    command = [sys.executable, "-m", "cfswarm", "replay", log, "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            with open_page(json.loads(process.stdout.readline())["url"], 800, 640) as page:
                page.get_by_text("the log is cut off").wait_for()
                page.get_by_text("0.00 s").wait_for(state="detached")
                page.get_by_role("button", name="Pause").click()
                page.get_by_role("button", name="Play").wait_for()
                page.locator("input.mantine-NumberInput-input").fill("1.7")
                page.get_by_text("1.70 s").wait_for()
                text = page.inner_text("body")
                assert HOSTILE_NAMES[0] in text
                assert f"{HOSTILE_NAMES[2]} went wrong" in text
                assert page.evaluate("window.hacked") is None
                assert page.locator("a[href='x'], img[src='x']").count() == 0
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (0, "")
    assert "cut off" in err and "Traceback" not in err
