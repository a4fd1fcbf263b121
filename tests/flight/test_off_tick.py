"""Fits and plans are made off the tick."""

import subprocess
import sys
from contextlib import closing
from itertools import chain

import numpy as np
import psutil
import pytest
from support.flights import ROOT, assert_arrived, faults_of
from support.learning import drive, drone
from support.mission_files import mission_with, waypoint_file
from support.operating import wait_for

import cfswarm
from cfswarm.autopilot.step import Autopilot
from cfswarm.control.learning.fit import fit
from cfswarm.core.reference import Bodies
from cfswarm.flight.off_tick import InlineWork, ProcessWork
from cfswarm.flight.run import Flight, Options
from cfswarm.flightlog.jsonform import from_frames, plain, to_frames
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.planning.legs import Plan, PlanRequest
from cfswarm.mission.planning.plan import make_plan
from cfswarm.mission.schema import steps


def requests_of(mission):
    """One for each step, as if every drone had stayed above its start."""
    starts = np.array([each.start for each in mission.drones.values()], dtype=float)
    aloft, yaws = np.zeros(len(starts), dtype=bool), np.full(len(starts), np.nan)
    for serial in range(1, len(mission.steps) + 1):
        request = PlanRequest(serial, "", starts + np.outer(aloft, (0, 0, 1)), yaws, aloft, aloft)
        yield request
        aloft = make_plan(mission, request).aloft


@pytest.mark.parametrize(
    "name", ["show", "follow", "orbit", "orbit_body", "one_by_one", "paper", "window"]
)
def test_a_plan_crosses_to_another_process_whole(name):
    mission = cfswarm.load_mission(ROOT / "missions" / f"{name}.yaml")
    bodies = Bodies(np.full((1, 3), 0.2), np.zeros((1, 3)))
    for request in requests_of(mission):
        plan = make_plan(mission, request)
        sent = from_frames(Plan, [bytes(frame) for frame in to_frames(plan)])
        assert plain(sent, keep_infinity=True) == plain(plan, keep_infinity=True)
        for own, theirs in zip(chain(*plan.manoeuvres), chain(*sent.manoeuvres), strict=True):
            np.testing.assert_equal(theirs.reference(1.0, bodies), own.reference(1.0, bodies))


def test_another_process_gives_the_same_results_and_its_death_is_told():
    mission = cfswarm.load_mission(ROOT / "missions" / "show.yaml")
    requests = drive([drone()], 3).requests[0][1], next(requests_of(mission))
    others = set(psutil.Process().children())
    with closing(ProcessWork(mission)) as work:
        (worker,) = set(psutil.Process().children()) - others
        assert work.ready.wait(120)
        work.submit(requests)
        results = []
        wait_for(lambda: results.extend(work.collect()) or len(results) == 2)
        assert plain(results) == plain([fit(requests[0]), make_plan(mission, requests[1])])
        assert work.problem is None
        worker.kill()
        work.submit(requests)
        wait_for(lambda: work.problem)
        assert "has died" in work.problem


def test_scikit_learn_is_imported_before_the_first_fit_and_only_where_fits_run():
    script = (
        "import sys, cfswarm, cfswarm.flight.run, cfswarm.flight.off_tick as off_tick\n"
        "assert 'sklearn' not in sys.modules\n"
        "off_tick.InlineWork(cfswarm.load_mission(sys.argv[1]))\n"
        "assert 'sklearn.gaussian_process' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, ROOT / "missions" / "exchange.yaml"], check=True)


@pytest.fixture
def path(tmp_path):
    return str(waypoint_file(tmp_path / "a.csv", [(0, 1, 0, 0.5), (2, 1, 0.5, 0.5)]))


@pytest.fixture
def no_path_is_read_in_a_step(monkeypatch):
    stepping, step, paths_of = [], Autopilot.step, steps.paths_of

    def watched_step(*arguments):
        stepping.append(True)
        outputs = step(*arguments)
        stepping.clear()
        return outputs

    def watched_paths(part):
        assert not (stepping and paths_of(part))
        return paths_of(part)

    monkeypatch.setattr(Autopilot, "step", watched_step)
    monkeypatch.setattr(steps, "paths_of", watched_paths)


@pytest.mark.usefixtures("no_path_is_read_in_a_step")
def test_a_scripts_path_is_planned_off_the_tick_and_replays_exactly(path, tmp_path):
    with cfswarm.Swarm(mission_with([]), log=tmp_path / "a.mcap") as swarm:
        swarm.takeoff(0.5)
        swarm.step({"together": [{"follow": {"cf1": path}}, {"light": [9, 9, 9]}]})
        assert swarm.positions[0] == pytest.approx((1, 0.5, 0.5), abs=0.06)
    assert_arrived(swarm.summary)
    assert compare(LogReader(tmp_path / "a.mcap")).matches


class Slow(InlineWork):
    """Its plans take a second."""

    def submit(self, requests):
        for request in requests:
            late = 100 * isinstance(request, PlanRequest)
            self._now += late
            super().submit([request])
            self._now -= late


def flown_with(work, mission, log=False):
    ticks = []
    with Flight(mission, Options(log=log, operated=False)) as flight:
        flight.get_ready()
        flight.loop.off_tick = work
        while flight.loop.outcome is None:
            ticks.append(flight.loop.tick())
        return flight.finish(), ticks


@pytest.mark.usefixtures("no_path_is_read_in_a_step")
def test_the_swarm_hovers_until_a_late_plan_comes_and_the_log_says_when(path, tmp_path):
    mission = mission_with([{"takeoff": 0.5}, {"follow": {"cf1": path}}])
    summary, ticks = flown_with(Slow(mission), mission, tmp_path / "a.mcap")
    assert_arrived(summary)
    asked = [tick.index for tick in ticks if tick.outputs.plan_requests][-1]
    assert [tick.index for tick in ticks if tick.inputs.plans][-1] == asked + 101
    assert ticks[asked + 100].true_position[:, 2] == pytest.approx([0.5, 0.5], abs=0.05)
    assert compare(LogReader(tmp_path / "a.mcap")).matches


def test_a_step_that_can_get_no_plan_lands_the_swarm(path):
    class Dying(InlineWork):
        def submit(self, requests):
            self.problem = "it has died" if self._now > 100 else None
            super().submit(() if self.problem else requests)

    mission = mission_with([{"takeoff": 0.5}, {"follow": {"cf1": path}}])
    summary, _ = flown_with(Dying(mission), mission)
    assert faults_of(summary) == [("station_fault", None)] and summary.touch_down_m_s < 0.7


def test_steps_that_take_no_time_are_spread_over_ticks():
    mission = mission_with([{"light": [k, 0, 0]} for k in range(100)])
    summary, ticks = flown_with(InlineWork(mission), mission)
    planned = np.diff([tick.outputs.orders.begun for tick in ticks])
    assert planned[planned > 0].tolist() == [32, 32, 32, 4] and summary.outcome == "completed"
