"""Missions that must complete, apart, on their goals, with the defaults."""

import numpy as np
import pytest
from support.cases import RATE, first, half_of
from support.flights import ROOT, assert_arrived, exchange, flown, true_path

from benchmarks import scenarios
from benchmarks.crossing import PLANTS, crossing
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.files.load import load_mission, mission_from_dict

IDEAL = ["sim.ideal=true"]
TRAJECTORIES = ROOT.parent / "shared" / "data" / "trajectories"
needs_data = pytest.mark.skipif(not TRAJECTORIES.is_dir(), reason="no Crazyswarm trajectories")


@pytest.mark.parametrize("seed", first(2, of=range(5)))
def test_the_exchange(seed):
    summary, _ = flown(exchange(), seed)
    assert_arrived(summary)
    assert summary.duration_s < 25 and summary.gp_coverage > 0.98


@pytest.mark.parametrize(
    "plant",
    [
        "mass_scale=1.15 thrust_scale=1",
        "mass_scale=0.85 thrust_scale=1",
        "mass_scale=1 thrust_scale=0.85",
        "mass_scale=1 thrust_scale=1.15",
        "attitude=identified command_delay=0.04 mocap_delay=0.02",
        "tilt_lag_scale=1.4 motor_lag_scale=2 mocap_rate=50",
        "heading_deg=random trim_deg=4 marker_tilt_deg=4",
        "wind=2 gust=0.6",
        "mocap_noise=0.001 mocap_jitter=0.004 mocap_loss=0.2 command_loss=0.2",
        "firmware=2025.09 marker_height=0.08 tilt_drift=0.5",
    ],
)
def test_the_exchange_on_a_plant_that_is_not_the_one_believed(plant):
    assert_arrived(flown(exchange(*(f"sim.{each}" for each in plant.split())), seed=1)[0])


@pytest.mark.parametrize(
    "setting", ["control.rate=50", "control.max_speed=2", "safety.robust=false"]
)
def test_the_exchange_with_another_setting(setting):
    assert_arrived(flown(exchange(setting))[0])


HARD = {
    "head on, exactly": lambda: scenarios.ring_swap(2, overrides=IDEAL),
    "symmetric six": lambda: scenarios.ring_swap(6, overrides=IDEAL),
    "symmetric grid": lambda: scenarios.mirrored_grid(9, overrides=IDEAL),
    "line reversed": lambda: scenarios.line_reversal(6, overrides=IDEAL),
    "ring of 24": lambda: scenarios.ring_swap(24),
    "shuffled 25": lambda: scenarios.shuffled_grid(25),
    "vertical": lambda: scenarios.vertical_swap(0.8),
    "vertical, exactly": lambda: scenarios.vertical_swap(1.0, overrides=IDEAL),
    "parked wall": lambda: scenarios.parked_wall(overrides=IDEAL),
    "long parked wall": lambda: scenarios.parked_wall(9),
    "cage": scenarios.caged,
    "formation": lambda: scenarios.moving_formation(16),
    "brushless": lambda: scenarios.ring_swap(4, airframe="cf21brushless"),
    "legacy": lambda: scenarios.ring_swap(4, airframe="cf21"),
    "upgrade kit": lambda: scenarios.ring_swap(4, airframe="cf21upgrade"),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_mission_stays_in_the_arena_and_arrives(name):
    mission = HARD[name]()
    summary, ticks = flown(mission)
    assert_arrived(summary)
    path = true_path(ticks)
    assert (path >= np.array(mission.arena.min) - 1e-9).all() and (path <= mission.arena.max).all()


def test_it_is_the_filter_that_keeps_a_blind_controller_apart():
    def straight(state):
        return 4 * (np.clip(1.5 * (state.goal - state.position), -1, 1) - state.velocity)

    assert flown(exchange("safety.filter=none"), code=UserCode(straight))[0].outcome == "violated"
    assert flown(exchange(), code=UserCode(straight))[0].min_separation > 1.2


def test_the_head_on_mission_collides_without_the_filter():
    mission = load_mission(ROOT / "missions" / "head_on.yaml", ["safety.filter=none"])
    assert flown(mission)[0].collided == ["cf1", "cf4"]


@pytest.mark.parametrize("plant", list(PLANTS)[:2])
def test_five_drones_cross_the_ring_in_two_seconds(plant):
    seconds, summary = crossing(PLANTS[plant]())
    assert_arrived(summary)
    assert seconds < 2


# Flown above, and in test_one_by_one.py, test_swaps.py, test_rehearsal.py and test_paper.py.
OWN_TESTS = ("exchange", "one_by_one", "relay", "layers", "paper")
SHIPPED = sorted(path for path in (ROOT / "missions").glob("*.yaml") if path.stem not in OWN_TESTS)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda p: p.stem)
def test_every_shipped_mission_flies(path):
    if path.stem != "lab":
        assert_arrived(flown(load_mission(path))[0])
    else:
        assert load_mission(path).steps == ()


def test_a_goal_with_a_heading_is_reached_facing_it():
    mission = scenarios.build(
        [[0, 0]], steps=["takeoff", {"goto": {"cf1": [0, 0.1, 1]}, "yaw_deg": 170}]
    )
    _, ticks = flown(mission)
    arrival = [tick.outputs for tick in ticks if tick.outputs.goal_error is not None][-1]
    assert arrival.yaw[0] == pytest.approx(np.radians(170), abs=0.06)


def test_a_second_take_off_and_a_mission_that_ends_in_the_air():
    steps = ["takeoff", "land", {"hold": 4}, {"takeoff": 0.5}]
    summary, _ = flown(scenarios.build([[0, 0], [0.5, 0]], airframe="cf21brushless", steps=steps))
    assert_arrived(summary)
    assert [event["kind"] for event in summary.events].count("landed") == 4


def following(paths, starts):
    drones = {
        name: {"airframe": "cf21plus", "start": s} for name, s in zip(paths, starts, strict=True)
    }
    arena = {"min": [-3, -3, 0], "max": [3, 3, 3]}
    return mission_from_dict(
        {"arena": arena, "drones": drones, "steps": ["takeoff", {"follow": paths}]}
    )


@needs_data
@pytest.mark.parametrize("seed", first(1, of=range(3)))
def test_the_figure_eight_is_tracked_within_five_centimetres(seed):
    path = {"file": str(TRAJECTORIES / "figure8.csv"), "offset": [0, 0, 1]}
    summary, ticks = flown(following({"cf1": path}, [[0, 0, 0]]), seed)
    misses = [t.true_position - t.outputs.goal for t in ticks if t.outputs.phase == "follow"]
    assert_arrived(summary)
    assert np.sqrt(np.square(misses).sum(axis=2).mean()) < 0.05


@needs_data
def test_the_four_drone_crossing():
    files = sorted((TRAJECTORIES / "crossing4_pps").glob("*.csv"))
    paths = {file.stem: {"file": str(file), "offset": [0, 0, 1]} for file in files}
    assert_arrived(flown(following(paths, [[x, 0, 0] for x in (-1, -0.3, 0.3, 1)]))[0])


@pytest.mark.parametrize(("offset", "direction"), half_of([0.0, 0.24], [-1, 1]))
def test_paths_too_close_are_kept_apart_and_completed(tmp_path, offset, direction):
    """They collide, or are right at the limit; head on, or side by side."""
    times = np.linspace(0, 6, 13)
    x = -1.5 * np.cos(np.pi * times / 6)
    y = offset / 2 + 0.3 * np.maximum(np.abs(x) - 1, 0) / 0.5 * (direction > 0)
    for name, columns in {"a": (x, y), "b": (direction * x, -y)}.items():
        rows = np.column_stack([times, *columns, np.ones(13)])
        np.savetxt(tmp_path / name, rows, delimiter=",", header="t,x,y,z", comments="")
    paths = {name: {"file": str(tmp_path / name)} for name in "ab"}
    assert_arrived(flown(following(paths, [[-1.5, 0.5, 0], [-1.5 * direction, -0.5, 0]]))[0])


def test_the_implementation_error_is_the_whole_swarms():
    summary, ticks = flown(scenarios.ring_swap(4, control={"rate": RATE}))
    errors = np.array([tick.outputs.implementation_error for tick in ticks])
    bounds = np.array([tick.outputs.implementation_bound for tick in ticks]) + 0 * errors
    totals = [np.sqrt(np.nansum(each**2, axis=1)).max() for each in (errors, bounds)]
    assert [summary.implementation_error_n, summary.implementation_bound_n] == pytest.approx(totals)
    assert summary.implementation_error_n > np.nanmax(errors)
