"""The simulated person, and what `SimBackend` makes of a drone that is swapped or carried."""

import numpy as np
import pytest

from cfswarm.core.airspace import gaps
from cfswarm.core.observation import Supervisor
from cfswarm.core.setpoints import ParamWrite
from cfswarm.mission.schema.obstacles import solids_of
from cfswarm_sim.backend import SimBackend
from tests.support.simlab import Bench, frames_of, lab_mission

SWAP = {"kind": "battery_swap", "drone": "cf1", "duration": 4}


def hopped(*airframes, faults=(SWAP,), **settings):
    """All drones have just given a little thrust, too little to lift."""
    bench = Bench(*(airframes or ("cf21plus", "cf21plus")), faults=faults, **settings)
    bench.hold(1)
    bench.hold(0.3, lift=0.6)
    return bench


def idle(bench, seconds):
    return bench.hold(seconds, arm=False)


def until(bench, condition, pilot=None):
    history = []
    while not condition():
        history += bench.run(0.01, pilot or (lambda: bench.setpoints(arm=False)))
        assert len(history) < 4000
    return history


def is_up(bench):
    return bench.seen.telemetry.link_up[0]


def swapped(bench, pilot=None):
    history = until(bench, lambda: not is_up(bench), pilot)
    return history + until(bench, lambda: is_up(bench), pilot)


def test_a_drone_is_lifted_hidden_recharged_and_put_down_elsewhere():
    bench = hopped(faults=[SWAP | {"place": (1.5, -1, 0)}], endurance=10)
    heading = bench.drones["yaw"][0]
    history = swapped(bench)
    path = np.array([seen.truth.position[0] for seen in history])
    assert path[-1] == pytest.approx((1.5, -1, 0.02), abs=0.03)
    assert 0.15 < path[:, 2].max() < 0.3 and np.abs(np.diff(path, axis=0)).max() < 0.01
    assert abs(bench.drones["yaw"][0] - heading) > 0.1
    assert bench.drones["charge"][1] < bench.drones["charge"][0] == 1
    unseen = np.isnan([frame.position[:2, 0] for frame in frames_of(history)]).sum(axis=0)
    assert unseen / 120 == pytest.approx([2, 0], abs=0.1)
    felt = np.array(
        [(*seen.telemetry.tilt[0], seen.telemetry.accelerometer[0]) for seen in history]
    )
    assert np.abs(felt[:, :2]).max() > 0.15 and np.nanmax(np.abs(felt[:, 2] - 9.81)) > 0.5
    truth = history[-1].truth
    assert truth.impact_speed[0] < 0.1 and not truth.collided.any()
    assert all(seen.telemetry.link_up[1] for seen in history)
    assert bench.seen.time - bench.seen.telemetry.time[0] < 0.06


def test_it_is_swapped_after_every_flight_and_only_then():
    bench = hopped()
    swapped(bench)
    idle(bench, 12)
    assert bench.lab.swaps.tolist() == [1, 0]
    assert bench.fly(2)[-1].truth.position[0, 2] > 0.5
    swapped(bench)
    assert bench.lab.swaps.tolist() == [2, 0] and bench.lab.turned_in_hand() == []


def test_a_flat_drone_that_never_flew_gets_a_battery_and_the_others_stay_flat():
    bench = Bench("cf21plus", "cf21plus", faults=[SWAP, {"kind": "low_battery"}])
    bench.hold(0.3, lift=np.array([0, 0.6]))
    swapped(bench)
    assert bench.seen.telemetry.battery == pytest.approx([4.17, 3.1], abs=0.05)


@pytest.mark.parametrize("on_link_loss", ["fall", "land"])
def test_a_swap_ends_a_tumble_and_a_stop_that_is_still_ordered(on_link_loss):
    faults = [SWAP, {"kind": "tumbled", "drone": "cf1", "at": 0.2}]
    bench = hopped(faults=faults, radio={"on_link_loss": on_link_loss})

    def stopping():
        setpoints = bench.setpoints(arm=False)
        setpoints.stop[0] = True
        return setpoints

    bench.run(1, stopping)
    assert bench.lab.locked() == ["cf1"]
    swapped(bench, stopping)
    bench.run(1, stopping)
    assert bench.lab.locked() == []
    assert bench.fly(1.5)[-1].truth.position[0, 2] > 0.3
    bench.run(0.2, stopping)
    assert bench.lab.locked() == ["cf1"]


def test_a_drone_that_is_away_gets_no_arming_and_no_thrust():
    bench = hopped("cf21brushless")
    until(bench, lambda: not is_up(bench))
    spun_at = bench.drones["spun_at"][0]
    assert not any(seen.telemetry.link_up[0] for seen in bench.hold(12, lift=1.2))
    assert bench.drones["spun_at"][0] == spun_at
    until(bench, lambda: is_up(bench))


def test_even_an_idle_motor_in_the_hand_is_seen():
    bench = Bench("cf21brushless", "cf21plus", faults=[{"kind": "carried", "drone": "cf1"}])
    bench.hold(0.3, lift=np.array([0, 0.6]), arm=False)
    history = idle(bench, 2)
    assert bench.drones["held"][0] and bench.lab.turned_in_hand() == []
    history += bench.hold(0.5)
    assert bench.lab.turned_in_hand() == ["cf1"]
    history += idle(bench, 15)
    assert all(seen.telemetry.link_up[0] for seen in history)
    assert bench.lab.swaps[0] == 0 and bench.lab.time - bench.drones["touched_at"][0] > 9


def test_a_returned_drone_has_its_parameters_and_its_light_again():
    bench = hopped()

    def green():
        setpoints = bench.setpoints(arm=False)
        setpoints.light = np.array([[0, 255, 0]] * 2)
        return setpoints

    bench.lab.parameters[0].preset("stabilizer.controller", 2)  # as it starts
    swapped(bench, green)
    bench.run(0.1, green)
    assert bench.lab.parameters[0].get("stabilizer.controller") == 1
    assert bench.lab.parameters[0].get("ring.fadeColor") == 0x00FF00


def test_another_vehicle_is_refused_once_and_tried_again_after_a_restart():
    bench = hopped()
    device, bench.lab.devices[0] = bench.lab.devices[0], "Crazyflie 2.0"
    history = idle(bench, 15)
    bench.lab.plug_battery(0, True)
    history += idle(bench, 6)
    (notice,) = (notice for seen in history for notice in seen.notices)
    assert notice.kind == "reconnect_refused" and "cf1" in notice.message
    assert "Crazyflie 2.0" in notice.message and not is_up(bench)
    bench.lab.devices[0] = device
    bench.lab.plug_battery(0, True)
    until(bench, lambda: is_up(bench))


def test_an_onboard_estimate_is_reported_again_only_once_it_has_converged():
    dark = {"kind": "positioning_lost", "at": 5, "duration": 20}
    mission = lab_mission(faults=[SWAP | {"place": (1, 1, 0)}, dark])
    drone = mission.drones["cf1"].model_copy(update={"tracking": "onboard"})
    bench = Bench()
    bench.backend = SimBackend(mission.model_copy(update={"drones": {"cf1": drone}}))
    bench.backend.connect()
    bench.hold(0.3, lift=0.6)
    until(bench, lambda: not is_up(bench))
    away = until(bench, lambda: is_up(bench))[:-1]
    assert frames_of(away) == [] and away[-1].time > 25
    (notice,) = (notice for seen in away for notice in seen.notices)
    assert "sees no base station" in notice.message
    assert frames_of(idle(bench, 0.2))[-1].position[0, :2] == pytest.approx((1, 1), abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_many_hands_keep_the_separation_and_find_room_at_one_place(seed):
    swap = {"kind": "battery_swap", "duration": 1, "place": (0, 3, 0)}
    bench = hopped(*["cf21plus"] * 5, faults=[swap], seed=seed)
    places = (
        np.array([seen.truth.position for seen in idle(bench, 27)]) / bench.mission.safety.radii
    )
    first, second = np.triu_indices(5, 1)
    assert np.linalg.norm(places[:, first] - places[:, second], axis=2).min() > 1
    assert bench.drones["on_floor"].all() and bench.seen.telemetry.link_up.all()
    assert np.abs(bench.drones["y"] - 3).max() < 1.2


def test_a_hand_walks_round_a_row_of_standing_drones():
    bench = hopped(*["cf21plus"] * 5, faults=[SWAP | {"place": (2, 0.1, 0)}])
    bench.drones["x"][1:], bench.drones["y"][1:] = 1, (-0.75, -0.25, 0.25, 0.75)
    places = np.array([seen.truth.position for seen in idle(bench, 16)])
    assert np.linalg.norm(places[:, 1:, :2] - places[:, :1, :2], axis=2).min() > 0.24
    assert places[-1, 0] == pytest.approx((2, 0.1, 0.02), abs=0.03)


def test_a_brushless_is_disarmed_whenever_it_is_not_to_be_armed():
    bench = Bench("cf21brushless")
    for lift in (0, 0.6):
        bench.hold(1)
        bench.hold(0.3, lift=lift)
        assert bench.drones["motor_command"].all()
        idle(bench, 0.4)
        assert not bench.drones["motor_command"].any()
        assert not bench.seen.telemetry.supervisor[0] & Supervisor.ARMED


def test_each_read_is_answered_once_after_the_writes_before_it():
    bench = hopped(faults=[{"kind": "drone_off", "drone": "cf2", "at": 0}])
    setpoints = bench.setpoints()
    setpoints.params = (ParamWrite(0, "ring.effect", 3),)
    setpoints.reads = ("ring.effect", "no.such")
    bench.backend.send(setpoints)
    effect, unknown = (reading for seen in idle(bench, 2) for reading in seen.readings)
    assert (effect.name, unknown.name) == setpoints.reads
    np.testing.assert_equal([effect.values, unknown.values], [[3, np.nan], [np.nan, np.nan]])


TABLE = {"box": {"min": (-0.5, -0.5, 0), "max": (0.5, 0.5, 0.75)}, "landable": True}
WALL = {"box": {"min": (1.2, -0.6, 0), "max": (1.25, 0.6, 2)}, "yaw_deg": 20}


@pytest.mark.parametrize(
    ("start", "place", "rest"),
    [
        ((0, 0, 0.75), None, (0, 0, 0.77)),
        ((0, 0, 0.75), (2, 0, 0), (2, 0, 0.02)),
        ((2, 0, 0), (0.2, 0, 0.75), (0.2, 0, 0.77)),
    ],
)
def test_a_drone_is_carried_round_a_wall_and_put_down_on_what_is_there(start, place, rest):
    fault = {"kind": "carried", "drone": "cf1", "at": 0, "duration": 1, "place": place}
    bench = hopped("cf21plus", faults=[fault], obstacles=[TABLE, WALL], start=start)
    until(bench, lambda: bench.drones["held"][0])
    history = until(bench, lambda: not bench.drones["held"][0]) + idle(bench, 0.2)
    path = np.array([seen.truth.position[0] for seen in history])
    assert path[-1] == pytest.approx(rest, abs=0.03) and not history[-1].truth.hit_obstacle.any()
    table, wall = gaps(solids_of(bench.mission.obstacles), path).min(axis=0)
    assert table > 0 and wall > 0.15
