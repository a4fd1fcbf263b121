"""Whole flights through the real cflib and NatNet client, against the emulator, in real time."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager

import psutil
import pytest
from support.emulator import emulator
from support.flights import EXCHANGE
from support.markers import CROSS, SINGLE, tracked_by
from support.operating import private_home, wait_for
from typer.testing import CliRunner

from cfswarm import read_log
from cfswarm.cli.main import app

pytestmark = pytest.mark.realtime

# A long hover, so that a signal finds the swarm in the air however slow the machine is.
HOVER = "steps=[takeoff, {hold: 60}]"
PAIR = "drones=[cf1, cf4]"  # They lift off sooner than six, and leave the machine more time.
HOP = ("--set", "steps=[{takeoff: 0.4}]")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with private_home(monkeypatch):
        yield


@contextmanager
def flying(lab, *arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*lab.fly, "--json", *arguments], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def until(process, word):
    """Returns the processes that `fly` has started by then."""
    seen = ""
    for line in process.stderr:
        seen += line
        if line.strip().endswith(word):
            return psutil.Process(process.pid).children(recursive=True)
    pytest.fail(seen)


def finish(process):
    output, errors = process.communicate(timeout=240)
    assert output, errors
    return json.loads(output)


def fly(lab, *arguments):
    with flying(lab, "--yes", *arguments) as process:
        return finish(process)


def assert_completed(summary):
    # As text, which pytest does not cut short.
    told = "\n".join(map(str, summary["findings"] + summary["events"]))
    assert summary["outcome"] == "completed", told


def assert_gone(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert len(processes) == 4  # mocap, link, standby, refits
    wait_for(lambda: not any(map(running, processes)))


def assert_down(truth, fastest):
    assert truth["locked"] == [] and truth["min_separation"] >= 1
    assert truth["impact_speed_m_s"] < fastest
    assert all(drone["on_floor"] and drone["thrust_n"] < 1e-3 for drone in truth["drones"].values())


def test_every_kind_of_tracking_flies_the_exchange_and_again_from_where_it_landed():
    def run(*arguments):
        return CliRunner().invoke(app, [*arguments, "--json"])

    kinds = *tracked_by(SINGLE, None, None, SINGLE, None, CROSS), "drones.cf3.tracking=onboard"
    with emulator(EXCHANGE, "sim.heading_deg=random", *kinds) as lab:
        summary = fly(lab)
        assert_completed(summary)
        assert summary["duration_s"] < 25 and summary["goal_error_m"] < 0.08
        # Each drone now stands on the start of the one opposite.
        seen = json.loads(run("mocap", str(EXCHANGE), *lab.set_arguments).stdout)
        assert seen["matched"]["cf1"]["position_m"][:2] == pytest.approx([-1.3, 0], abs=0.15)
        swapped = "--set=drones.cf2.body=cf5", "--set=drones.cf5.body=cf2"
        refused = run("check", str(EXCHANGE), *lab.set_arguments, *swapped)
        assert refused.exit_code == 3 and "cf2 and cf5 seem to have swapped" in refused.stdout
        second = fly(lab, *HOP)
        assert_completed(second)
    assert run("replay", second["log"], "--verify").exit_code == 0
    assert all(drone["handed_back"] for drone in lab.truth["drones"].values())
    assert_down(lab.truth, 0.7)
    assert lab.truth["drones"]["cf1"]["position_m"][:2] == pytest.approx([-1.3, 0], abs=0.15)


def test_through_a_window_onto_a_table_and_down_from_over_it_when_the_station_dies():
    with emulator(EXCHANGE.with_name("window.yaml")) as lab:
        summary = fly(lab)
        assert_completed(summary)
        assert CliRunner().invoke(app, ["replay", summary["log"], "--verify"]).exit_code == 0
        landed = read_log(summary["log"]).position[-1, :, :2]
        assert landed.ravel() == pytest.approx([1.4, -0.5, 1.4, -1.1], abs=0.03)
        hover = "steps=[{takeoff: 1.1, drones: [cf3]}, {hold: 60}]"
        with flying(lab, "--yes", "--set", hover) as process:
            children = until(process, "hold")
            process.kill()
            assert_gone(children)
    assert_down(lab.truth, 1.5)
    assert lab.truth["hit_obstacle"] == {}
    assert lab.truth["drones"]["cf5"]["position_m"][2] == pytest.approx(0.75, abs=0.03)


def test_after_a_yes_ctrl_c_lands_and_the_exchange_follows_in_a_network_that_holds_frames_back():
    motive = ("sim.natnet_version=4.2", "sim.natnet_delivery=unicast")
    with emulator(EXCHANGE, "sim.faults=[{kind: frame_bursts}]", *motive) as lab:
        with flying(lab, "--set", HOVER) as process:
            process.stdin.write("y\n")
            process.stdin.flush()
            children = until(process, "hold")
            process.send_signal(signal.SIGINT)
            assert finish(process)["outcome"] == "aborted" and process.returncode == 4
        assert_gone(children)
        summary = fly(lab)
    assert_completed(summary)
    assert summary["duration_s"] < 25 and summary["goal_error_m"] < 0.08
    assert_down(lab.truth, 0.7)


def test_the_link_process_lands_the_drones_of_a_hung_station():
    with emulator(EXCHANGE, HOVER, PAIR) as lab, flying(lab, "--yes") as process:
        children = until(process, "hold")
        process.send_signal(signal.SIGSTOP)
        link = next(child for child in children if "link.process" in " ".join(child.cmdline()))
        wait_for(lambda: not link.is_running() or link.status() == psutil.STATUS_ZOMBIE)
        process.send_signal(signal.SIGCONT)
        assert finish(process)["outcome"] == "aborted"
        assert_gone(children)
    assert_down(lab.truth, 1.5)


def test_when_the_link_process_dies_its_standby_lands_the_drones():
    with emulator(EXCHANGE, HOVER, radio=True) as lab, flying(lab, "--yes") as process:
        children = until(process, "hold")
        next(child for child in children if "link.process" in " ".join(child.cmdline())).kill()
        assert "link_replaced" in [event["kind"] for event in finish(process)["events"]]
        assert_gone(children)
    assert_down(lab.truth, 1.2)


def test_an_old_dongle_sets_the_rate_survives_being_unplugged_and_the_log_replays():
    unplugged = "sim.faults=[{kind: dongle_unplugged, at: 3.5, duration: 0.8}]"
    with emulator(EXCHANGE, "sim.dongle=PA", unplugged, radio=True) as lab:
        summary = fly(lab, "--set", "steps=[{takeoff: 0.6}, {hold: 2}]")
    assert_completed(summary)
    assert {"usb_error", "dongle_away"} <= {event["kind"] for event in summary["events"]}
    assert any("without inline mode" in finding["cause"] for finding in summary["findings"])
    assert 25 <= summary["rate_hz"] < 50
    assert_down(lab.truth, 0.7)
    log = read_log(summary["log"])
    assert log.mission.control.rate == summary["rate_hz"]
    assert not log.mission.control.rate_is_given
    assert CliRunner().invoke(app, ["replay", summary["log"], "--verify"]).exit_code == 0


def test_when_the_mocap_process_dies_all_descend_blind():
    with emulator(EXCHANGE, HOVER, PAIR) as lab, flying(lab, "--yes") as process:
        children = until(process, "hold")
        next(child for child in children if "tracking.process" in " ".join(child.cmdline())).kill()
        assert "pose_lost" in [event["kind"] for event in finish(process)["events"]]
        assert_gone(children)
    assert_down(lab.truth, 1.5)


def test_drones_land_by_themselves_when_every_process_is_killed_at_once():
    def run(*arguments):
        return CliRunner().invoke(app, [*arguments, str(EXCHANGE), *lab.set_arguments, "--json"])

    with emulator(EXCHANGE, "radio.on_link_loss=land", radio=True) as lab:
        with flying(lab, "--yes") as process:
            children = until(process, "goto")
            time.sleep(1)  # at full speed, and about to cross
            for each in (*children, process):
                each.send_signal(signal.SIGSTOP)  # so that none outlives another
            for each in (*children, process):
                each.kill()
        wait_for(lambda: run("fleet", "status").exit_code == 0)
    assert_down(lab.truth, 1.2)
    assert all(drone["max_position_m"][2] > 0.9 for drone in lab.truth["drones"].values())
    assert all(drone["handed_back"] for drone in lab.truth["drones"].values())
