"""Obstacles that move with a tracked body."""

import numpy as np
import pytest
from rich.console import Console
from support.flights import assert_arrived, faults_of, flown, true_path
from support.mission_files import brisk_mission

from cfswarm.autopilot.obstacles import ObstacleTracker
from cfswarm.autopilot.settings import airspace_of
from cfswarm.autopilot.tuning import ObstacleTuning
from cfswarm.cli.flying.summary import print_summary
from cfswarm.core.errors import InputError
from cfswarm.core.observation import Observation, PoseFrame

PAIR = [(-0.4, 0, 0), (0.4, 0, 0)]
WAND = {"body": "wand", "radius": 0.15}


def swept(path, hold=6, shape=WAND, arena=None, **motion):
    sim = {"bodies": {"wand": {"path": path, "speed": 0.8, "at": 2.5} | motion}}
    sections = {"obstacles": [shape], "sim": sim} | ({"arena": arena} if arena else {})
    return flown(brisk_mission([{"takeoff": 0.8}, {"hold": hold}], PAIR, **sections))


@pytest.mark.parametrize(
    ("path", "shape", "arena"),
    [
        ([(-1.5, 0, 0.8), (1.5, 0, 0.8)], WAND, None),
        # A person who wears the body, beside a wall that leaves one side to go to.
        (
            [(-1.5, -0.05, 1.8), (1.5, -0.05, 1.8)],
            WAND | {"radius": 0.25, "center": (0, 0, -1.8), "height": 1.9},
            {"min": (-1, -2, 0), "max": (1, 0.3, 2)},
        ),
        # From above, and then left on a drone's way down.
        ([(0.4, 0, 2), (0.4, 0, 0.2)], WAND, None),
    ],
)
def test_one_that_is_swept_through_touches_nobody_and_the_drones_return(path, shape, arena):
    summary, ticks = swept(path, shape=shape, arena=arena)
    assert_arrived(summary)
    assert 0.15 < summary.obstacle_distance_m < 0.45
    hover = [tick for tick in ticks if tick.outputs.phase == "hold"]
    pushed = np.abs(true_path(hover) - hover[0].outputs.goal).max()
    assert 0.25 < pushed < 0.8  # they step aside, and are not herded
    end = np.add(path[-1], shape.get("center", 0))
    assert ticks[-1].outputs.obstacles[0] == pytest.approx(end, abs=0.01)


def test_one_that_is_swept_through_unseen_is_a_violation():
    summary, _ = swept([(-0.4, -0.6, 0.8), (-0.4, 2, 0.8)], 3, speed=1, hidden=(2.45, 4))
    assert summary.outcome == "violated" and summary.obstacle_distance_m < 0.12
    assert summary.hit_obstacle == {"cf1": 1} and summary.collided == []
    console = Console(record=True, width=200)
    print_summary(console, brisk_mission([]), summary, simulated=True)
    assert "cf1 hit obstacle 1" in console.export_text()


@pytest.mark.parametrize(
    ("place", "hidden", "kinds"),
    [
        ((0, 1, 0.8), (2, 3), ["obstacle_hidden", "obstacle_hidden_over"]),
        ((0, 1, 0.8), (2, 99), ["obstacle_hidden", "obstacle_lost"]),
        ((0, 3.3, 0.8), (2, 99), ["obstacle_hidden"]),  # it was carried out of the arena
    ],
)
def test_one_that_is_lost_inside_the_arena_lands_the_swarm(place, hidden, kinds):
    summary, ticks = swept([place], 3, hidden=hidden)
    assert [e["kind"] for e in summary.events if e["kind"].startswith("obstacle")] == kinds
    assert faults_of(summary) == [("obstacle_lost", None)] * ("obstacle_lost" in kinds)
    assert ticks[-1].outputs.obstacles[0] == pytest.approx(place, abs=0.02)
    assert summary.touch_down_m_s < 0.7


@pytest.mark.parametrize(
    ("obstacle", "words"),
    [({"radius": 1}, "`center` is missing"), (WAND | {"body": "cf1"}, "a drone of the swarm")],
)
def test_an_obstacle_needs_a_place_of_its_own(obstacle, words):
    with pytest.raises(InputError, match=words):
        brisk_mission([], obstacles=[obstacle])


def box(low, high, **more):
    return {"box": {"min": low, "max": high}} | more


# Carried at its top edge. Its own x axis is along its 1.4 m.
BOARD = box((-0.7, -0.02, -1.5), (0.7, 0.02, 0), body="wand")


@pytest.mark.parametrize("yaw_deg", [50, 90])
def test_a_board_that_is_carried_through_at_any_heading_touches_nobody(yaw_deg):
    path = [(-2.2, 0.1, 1.6), (2.2, 0.1, 1.6)]
    summary, ticks = swept(path, 7, BOARD, yaw_deg=yaw_deg)
    assert_arrived(summary)
    assert 0.15 < summary.obstacle_distance_m < 0.5
    assert abs(true_path(ticks)[..., 0]).max() < 0.9  # they are not herded
    assert ticks[-1].outputs.obstacle_yaw[0] == pytest.approx(np.radians(yaw_deg), abs=0.02)


def test_a_box_that_turns_on_the_spot_is_kept_clear_of():
    summary, _ = swept([(0, 0.75, 1.6)], 3, BOARD, yaw_rate_deg=30)
    assert summary.outcome == "completed" and 0.15 < summary.obstacle_distance_m < 0.5


def sighted(shape, yaw, place=(0.0, 0.0, 1.6), seconds=0.6):
    """After frames in which the body has the heading `yaw(time)`."""
    mission = brisk_mission([], PAIR, obstacles=[shape])
    tracker = ObstacleTracker(mission, airspace_of(mission), 0.0, ObstacleTuning())
    for time in np.arange(0, seconds, 0.01):
        quaternion = np.tile([0, 0, np.sin(yaw(time) / 2), np.cos(yaw(time) / 2)], (3, 1))
        seen = place(time) if callable(place) else place
        frame = PoseFrame(time, np.tile(seen, (3, 1)), quaternion)
        sighting = tracker.update(Observation(time, [frame]), time)
    return sighting


DOOR = box((0, -0.02, -1.5), (1, 0.02, 0), body="wand")


def test_a_box_swings_round_its_body_and_its_corners_speed_is_allowed_for():
    (door,) = sighted(DOOR, lambda time: np.pi + 0.5 * (time - 0.59)).obstacles
    assert door["center"] == pytest.approx((-0.5, 0, 0.1), abs=1e-3)
    assert door["velocity"] == pytest.approx((0, -0.25, 0), abs=1e-3)
    assert door["velocity_error"] == pytest.approx(0.05 + 0.25, abs=1e-3) and door["half"][0] == 0.5


def test_a_cylinder_keeps_its_offset_along_the_axes_of_the_world():
    shape = WAND | {"center": (0.5, 0, 0), "height": 1}
    assert sighted(shape, lambda time: 2 * time).centers[0] == pytest.approx((0.5, 0, 1.6))


def test_a_flip_of_a_few_frames_does_not_turn_a_box():
    assert sighted(DOOR, lambda time: np.pi * (time > 0.55)).yaw[0] == 0


@pytest.mark.parametrize(("spin", "radius"), [(3, 0.5), (np.nan, 1.0)])
def test_a_box_that_spins_fast_or_has_no_heading_is_all_that_it_could_cover(spin, radius):
    (door,) = sighted(DOOR, lambda time: spin * time).obstacles
    assert door["radius"] == pytest.approx(radius, abs=1e-3) and not door["half"].any()
    assert np.hypot(*door["center"][:2]) == pytest.approx(1 - radius, abs=1e-3)


@pytest.mark.parametrize(("yaw", "lost"), [(0, True), (np.pi / 2, False)])
def test_a_long_box_is_lost_in_the_arena_if_an_end_of_it_is(yaw, lost):
    beside = (brisk_mission([], PAIR).arena.max[0] + 0.5, 0, 1.6)
    sighting = sighted(
        BOARD,
        lambda time: yaw if time < 0.1 else np.nan,
        lambda time: beside if time < 0.1 else np.full(3, np.nan),
        seconds=2.2,
    )
    assert bool(sighting.faults) == lost
