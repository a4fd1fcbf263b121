"""Drones stand on the tops of obstacles, and hit the rest of them."""

import numpy as np
import pytest
from support.simlab import Bench

from cfswarm.core.airspace import gaps
from cfswarm.mission.schema.obstacles import solids_of
from cfswarm_sim.emulator.score import FlightScore


def box(low, high, **more):
    return {"box": {"min": low, "max": high}} | more


TABLE = box((-0.5, -0.5, 0), (0.5, 0.5, 0.75), landable=True)
STOOL = {"center": (0, 0, 0), "radius": 0.3, "height": 0.75, "landable": True}


def on(obstacles, height=0.75, **sim):
    return Bench(ideal=True, marker_height=0.02, obstacles=obstacles, start=(0, 0, height), **sim)


@pytest.mark.parametrize("top", [TABLE, STOOL])
@pytest.mark.parametrize(("start", "rest"), [(0.74, 0.77), (0.75, 0.77), (0.9, 0.9)])
def test_a_start_on_a_top_stands_there(top, start, rest):
    truth = on([top], start).hold(0.3)[-1].truth
    assert truth.position[0, 2] == pytest.approx(rest) and not truth.hit_obstacle.any()


def test_a_top_is_to_a_drone_as_the_floor_is():
    def hop(bench):
        history = bench.hold(0.1) + bench.hold(0.6, lift=1.05) + bench.hold(1.5, lift=0.9)
        return np.array([seen.truth.position[0, 2] for seen in history]), history[-1].truth

    (low, _), (high, truth) = hop(on([], 0, ground_effect=1)), hop(on([TABLE], ground_effect=1))
    assert low.max() > 0.08 and low[-1] == 0.02 and high - 0.75 == pytest.approx(low, abs=1e-6)
    assert truth.impact_speed[0] > 0.1 and not truth.hit_obstacle.any()


@pytest.mark.parametrize(("pad", "hit"), [(None, 1), (0.75, 0), (0.76, 0)])
def test_to_come_down_on_a_top_that_is_not_landable_is_a_hit(pad, hit):
    pads = [box((-0.2, -0.2, 0.7), (0.2, 0.2, pad), landable=True)] if pad else []
    bench = on([box((-0.5, -0.5, 0.749), (0.5, 0.5, 0.75)), *pads], 0)
    bench.lift(2.5)
    truth = bench.hold(1)[-1].truth
    assert truth.position[0, 2] == pytest.approx((pad or 0.75) + 0.02)
    assert truth.hit_obstacle[0] == hit
    assert FlightScore(bench.lab).report()["hit_obstacle"] == ({"cf1": hit} if hit else {})


def test_one_that_slides_over_an_edge_falls():
    bench = Bench(ideal=True, obstacles=[TABLE], start=(0.45, 0, 0.75))
    bench.drones["vx"] = 0.9
    truth = bench.hold(1.5)[-1].truth
    assert truth.position[0, 2] == 0 and truth.position[0, 0] > 0.55


@pytest.mark.parametrize("speed", [1, 12])
@pytest.mark.parametrize(
    ("obstacle", "axis"),
    [
        (box((0.3, -3, 0), (0.301, 3, 3), yaw_deg=20), "vx"),
        (box((-1, -1, 1.1), (1, 1, 1.101)), "vz"),
        ({"center": (0.5, 0, 0), "radius": 0.2, "height": 2}, "vx"),
        ({"center": (0.5, 0, 1), "radius": 0.2}, "vx"),
    ],
)
def test_nothing_is_passed_through(obstacle, axis, speed):
    bench = on([box((2, 2, 0), (3, 3, 1)), obstacle], 0)
    bench.lift(1.0)
    bench.drones[axis] = speed
    history = bench.hold(0.4, lift=1)
    path, truth = np.array([seen.truth.position[0] for seen in history]), history[-1].truth
    assert truth.hit_obstacle[0] == 2 and not truth.collided[0]
    assert gaps(solids_of(bench.mission.obstacles), path).min() > 0
    assert path[:, 2].max() < 1.1 and (speed > 1 or path[:, 0].max() < 0.3)
    assert path[-1, 0] * np.cos(0.35) + path[-1, 1] * np.sin(0.35) < 0.29


@pytest.mark.parametrize(("rate", "hit"), [(0, 0), (180, 1)])
def test_a_box_turns_with_its_body_and_bats_a_drone_away(rate, hit):
    door = box((0, -0.01, 0), (1.5, 0.01, 3), body="door")
    bench = on(
        [door], 0, bodies={"door": {"center": (-1, 0, 0), "yaw_deg": -40, "yaw_rate_deg": rate}}
    )
    bench.hold(0.1)
    bench.lift(1.0)
    seen = bench.hold(0.45, lift=1)[-1]
    assert seen.truth.hit_obstacle[0] == hit and (seen.truth.velocity[0, 1] > 2) == hit
    _, _, z, w = seen.frames[-1].quaternion[1]
    assert 2 * np.arctan2(z, w) == pytest.approx(seen.truth.body_yaw[0], abs=0.05)
