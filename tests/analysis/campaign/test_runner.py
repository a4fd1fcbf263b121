import codecs
import math
import shutil
import sys
from contextlib import closing

import numpy as np
import pytest
from scipy.stats import binomtest
from support.campaigns import write_hop

from cfswarm.analysis.campaign import variation
from cfswarm.analysis.campaign.job import Run, fly_job
from cfswarm.analysis.campaign.rates import Rate, Tally, worst_run
from cfswarm.analysis.campaign.runner import Campaign, exit_status
from cfswarm.analysis.campaign.state import StateFile
from cfswarm.autopilot.step import Autopilot
from cfswarm.core.errors import InputError
from cfswarm.flight.user.files import CodeFiles
from cfswarm.mission.files.load import apply_overrides, load_mission
from cfswarm.mission.planning.feasibility import check_plan


def settings(job):
    return dict(override.split("=") for override in job.overrides)


def good(index, **changes):
    figures = {"min_separation": 1.5, "goal_error_m": 0.03, "qp_feasible": 1.0}
    return Run(**{"index": index, "outcome": "completed", **figures, **changes})


def test_variations_fill_their_ranges_and_never_tell_the_controller(tmp_path):
    campaign = Campaign(write_hop(tmp_path))
    missions = [apply_overrides(campaign.mission, campaign.job(i).overrides) for i in range(60)]
    for key, (low, high) in (variation.RANGES | variation.FLEET_RANGES).items():
        values = [getattr(m.sim, key) for m in missions if getattr(m.sim, key) is not None]
        if key != "wind_force":
            assert low <= min(values) < low + (high - low) / 5, key
            assert high - (high - low) / 5 < max(values) <= high, key
    assert 0.055 < max(m.sim.mocap_delay + m.sim.command_delay for m in missions) <= 0.06 + 1e-12
    assert {m.sim.attitude for m in missions} == {"pid", "identified"}
    assert {m.sim.downwash_model for m in missions} == {"gaussian", "jet"}
    assert {0, 1} < {m.sim.ground_effect for m in missions}
    assert 0.04 < max(math.dist(m.drones["a"].start, (-0.4, 0, 0)) for m in missions) < 0.051
    assert all(m.control == campaign.mission.control and m.mocap is None for m in missions)


def test_a_run_depends_on_seed_and_index_but_not_on_the_filter(tmp_path):
    path = write_hop(tmp_path)
    jobs = [Campaign(path, [f"safety.filter={kind}"]).job(3) for kind in ("force", "none")]
    assert (jobs[0].seed, jobs[0].overrides) == (jobs[1].seed, jobs[1].overrides)
    others = [Campaign(path, seed=seed).job(index) for seed in (0, 1) for index in (2, 3, 4)]
    assert len({job.seed for job in others}) == len({job.overrides for job in others}) == 6


def test_what_is_fixed_is_not_varied_and_the_rest_keeps_its_draws(tmp_path):
    free = settings(Campaign(write_hop(tmp_path)).job(0))
    path = write_hop(tmp_path, sim={"wind": 0.3})
    fixed = settings(Campaign(path, ["sim.mocap_rate=120", "drones.a.start=[-1,0,0]"]).job(0))
    assert set(free) - set(fixed) == {"sim.wind", "sim.mocap_rate", "drones.a.start"}
    assert fixed.items() < free.items()
    assert Campaign(path, ["sim.ideal=true", "drones.*.start.2=0"]).job(0).overrides == ()


def test_tracking_is_varied_unless_stated_and_each_kind_gets_its_own_faults(tmp_path):
    def drawn(*overrides, runs=12):
        campaign = Campaign(write_hop(tmp_path), overrides)
        missions = [
            apply_overrides(campaign.mission, campaign.job(i).overrides) for i in range(runs)
        ]
        layouts = {tuple((d.tracking, len(d.markers)) for d in m.drones.values()) for m in missions}
        return layouts, {fault.kind for m in missions for fault in m.sim.faults}

    layouts, faults = drawn(runs=50)
    kinds = ("body", 0), ("markers", 4), ("markers", 1), ("onboard", 0)
    assert layouts > {(kind, kind) for kind in kinds}
    assert faults == {
        *("no_orientation", "body_missing", "positioning_lost"),
        *("marker_missing", "stray_markers", "flickering_markers"),
    }
    assert drawn("drones.*.tracking=onboard") == ({(kinds[3],) * 2}, {"positioning_lost"})
    assert drawn("drones.*.tracking=body") == drawn("sim.faults=[]") == ({(kinds[0],) * 2}, set())


def test_starts_are_never_shifted_into_a_refusal(tmp_path):
    row = {f"cf{i}": {"airframe": "cf21plus", "start": [0.38 * i, 0, 0]} for i in range(4)}
    row["v1.2"] = {"airframe": "cf21plus", "start": [-1.89, 0, 0]}
    campaign = Campaign(write_hop(tmp_path, drones=row))
    missions = [apply_overrides(campaign.mission, campaign.job(i).overrides) for i in range(20)]
    assert not any(check_plan(mission) for mission in missions)
    assert len({mission.drones["cf1"].start for mission in missions}) > 15


def test_a_worker_flies_the_mission_that_the_command_loads(tmp_path):
    path = write_hop(tmp_path)
    campaign = Campaign(path, ["drones.a.airframe.mass=0.033"])
    job = campaign.job(1)
    sent = apply_overrides(type(campaign.mission).model_validate_json(job.mission), job.overrides)
    loaded = load_mission(path, [*campaign.overrides, *job.overrides])
    assert sent.model_dump() == loaded.model_dump()


def test_the_key_follows_all_that_decides_a_result(tmp_path, monkeypatch):
    path = write_hop(tmp_path)
    key = Campaign(path).key
    assert Campaign(path).key == key
    others = [Campaign(path, seed=1).key, Campaign(path, ["control.rate=50"]).key]
    others.append(Campaign(path, ["sim.wind=0.3"]).key)  # the default, but no longer varied
    monkeypatch.setattr("cfswarm.analysis.campaign.runner.code_digest", lambda: "edited")
    assert len({key, *others, Campaign(path).key}) == 5


@pytest.fixture
def own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    (folder := tmp_path / "code").mkdir()
    (folder / "wall_place.py").write_text("X = 0.41\n")
    text = "def wall(p):\n    import wall_place\n    return wall_place.X - p[:, 0]\n"
    (folder / "mine.py").write_text(text)
    yield CodeFiles(barriers=(f"{folder}/mine.py:wall",))
    sys.modules.pop("wall_place", None)


def test_the_key_follows_the_code_and_a_worker_gets_it_as_it_was(tmp_path, own_files):
    path, place = write_hop(tmp_path), tmp_path / "code/wall_place.py"
    campaign = Campaign(path, files=own_files)
    assert Campaign(path, files=own_files).key == campaign.key != Campaign(path).key
    place.write_text("X = 1.5\n")
    assert Campaign(path, files=own_files).key != campaign.key
    job = campaign.job(0)
    for change in (lambda: sys.modules.pop("wall_place"), lambda: shutil.rmtree(place.parent)):
        change()
        with job.code.opened() as code:
            assert code["barriers"][0](np.zeros((1, 3))) == 0.41


def test_starts_are_never_shifted_across_a_barrier(tmp_path, own_files):
    campaign = Campaign(write_hop(tmp_path), files=own_files)
    missions = [apply_overrides(campaign.mission, campaign.job(i).overrides) for i in range(12)]
    starts = {mission.drones["b's twin"].start[0] for mission in missions}
    assert len(starts) > 5 and max(starts) <= 0.41


@pytest.mark.parametrize(("count", "of"), [(0, 300), (1, 7), (297, 300), (20, 20)])
def test_intervals_are_exact(count, of):
    rate = Rate.exact(count, of)
    assert (rate.low, rate.high) == pytest.approx(binomtest(count, of).proportion_ci(), abs=1e-9)


def test_a_partial_run_flew_safely_but_did_not_arrive():
    runs = [good(0), good(1, outcome="partial")]
    tally = Tally.of(runs)
    assert (tally.outcomes["partial"], tally.violation.of, tally.arrival.count) == (1, 2, 1)
    assert worst_run(runs).index == 1


def test_refusals_and_errors_are_never_successes():
    runs = [
        good(0),
        good(1, goal_error_m=0.08, qp_feasible=0.99),
        good(2, outcome="aborted"),
        good(3, outcome="violated", min_separation=0.9),
        Run(index=4, outcome="refused"),
        good(5, outcome="error"),
    ]
    tally = Tally.of(runs)
    assert (tally.violation.count, tally.violation.of) == (1, 4)
    assert (tally.arrival.count, tally.arrival.of) == (1, 6)
    assert (tally.feasibility.count, tally.feasibility.of) == (3, 6)
    assert Tally.of(runs, filtered=False).feasibility is None
    assert Tally.of(runs[4:]).violation.rate is None

    ranking = []
    while len(ranking) < len(runs):
        ranking.append(worst_run([run for run in runs if run.index not in ranking]).index)
    assert ranking == [3, 5, 2, 4, 1, 0]
    assert [exit_status([run], 1) for run in runs] == [0, 0, 0, 4, 3, 4]
    assert exit_status(runs[:1], 2) == 4


def test_a_step_that_raises_is_an_error_and_a_refusal_has_its_cause(tmp_path, monkeypatch):
    job = Campaign(write_hop(tmp_path)).job(0)
    far = job.model_copy(update={"overrides": ("drones.a.start=[9,0,0]",)})
    refused = Run.model_validate_json(fly_job(far.model_dump_json()))
    assert refused.outcome == "refused" and "outside the arena" in refused.cause

    step = Autopilot.step

    def step_then_raise(self, *given):
        outputs = step(self, *given)
        return 1 / 0 if outputs.time > 1 else outputs

    monkeypatch.setattr(Autopilot, "step", step_then_raise)
    raised = Run.model_validate_json(fly_job(job.model_dump_json()))
    assert raised.outcome == "error" and "ZeroDivisionError" in raised.cause


def stored(path, *runs, key="key"):
    with closing(StateFile(path, key)) as state:
        before = dict(state.runs)
        for run in runs:
            state.add(run)
    return before


def test_a_state_file_cut_anywhere_keeps_its_whole_runs_and_grows_on(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    path, runs = tmp_path / "state", [good(0), good(1, min_separation=math.pi)]
    stored(path, *runs, Run(index=5, outcome="error"))
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        kept = dict(enumerate(runs[: whole[:length].count(b"}}")]))
        assert stored(path, good(2)) == kept
        assert stored(path) == kept | {2: good(2)}
        assert path.read_bytes().startswith(whole[:length])

    path.write_bytes(codecs.BOM_UTF8 + whole.replace(b"\n", b"\r\n") + b"\r\n")
    assert stored(path) == dict(enumerate(runs))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"my notes", "no campaign's state file"),
        (b"\xff\x00" * 5000, "no campaign's state file"),
        (b'{"format": "cfswarm-campaign", "version": 2, "key": "key"}\n', "version 1, not 2"),
        (b'{"format": "cfswarm-campaign", "version": 1, "key": "other"}\n', "another mission"),
    ],
    ids=["text", "binary", "newer", "other"],
)
def test_another_file_is_refused_and_left_alone(tmp_path, text, cause):
    path = tmp_path / "state"
    path.write_bytes(text)
    with pytest.raises(InputError, match=cause):
        stored(path)
    assert path.read_bytes() == text


def test_a_state_file_that_cannot_be_had_is_told(tmp_path):
    path = tmp_path / "state"
    with closing(StateFile(path, "key")), pytest.raises(InputError, match="another campaign"):
        stored(path)
    with pytest.raises(InputError, match="not a file"):
        stored(tmp_path)
    with pytest.raises(InputError, match="cannot keep"):
        stored(path / "within")
