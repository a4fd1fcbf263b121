"""A drone that has landed gets a new battery, while the rest fly."""

import numpy as np
import pytest
from support.cases import first
from support.crews import crew, last_in, told
from support.flights import flown

import cfswarm
from benchmarks import crew_search, relay
from benchmarks.fault_search import TRACKING
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm_sim.backend import SimBackend

LOW = {"kind": "low_battery", "drone": "cf2", "at": 2}
SWAP = {"kind": "battery_swap", "drone": "cf2", "duration": 2, "place": [1.8, 1.2, 0]}


def wait_for(swarm, kind, longest=40):
    end = swarm.time + longest
    while kind not in [event["kind"] for event in swarm.events]:
        assert swarm.time < end, swarm.events
        swarm.sleep(0.2)


@pytest.mark.parametrize("tracking", TRACKING)
def test_it_comes_back_to_its_post_from_anywhere(tracking):
    drone = TRACKING[tracking] | {"airframe": "cf21brushless"}
    sim = {"positioning": tracking} if drone.get("tracking") == "onboard" else {}
    mission = crew(
        [{"light": [0, 0, 80]}, "takeoff", {"hold": 34}], LOW, SWAP, drone=drone, sim=sim
    )
    lab = SimBackend(mission)
    summary, ticks = flown(mission, backend=lab)
    kinds = [kind for kind, _ in told(summary, "dropped_out", "available", "rejoined")]
    assert (kinds, summary.outcome) == (["dropped_out", "available", "rejoined"], "partial")
    assert lab.lab.turned_in_hand() == [] and summary.min_separation > 1
    end = last_in(ticks, "hold")
    assert end.true_position[1] == pytest.approx((0, -0.6, 1), abs=0.25 if sim else 0.06)
    assert end.outputs.setpoints.light[1].tolist() == [0, 0, 80]


def test_one_that_missed_a_step_joins_the_next():
    ring = {"formation": {"shape": "ring", "radius": 1.2}}
    summary, ticks = flown(crew(["takeoff", {"hold": 3}, ring, {"hold": 22}, ring], LOW, SWAP))
    assert last_in(ticks, "hold").true_position[1, 2] < 0.05 and summary.outcome == "partial"
    places = last_in(ticks, "ring").true_position
    assert np.abs(places).round(1).tolist().count([1.2, 0, 1]) == 2 and places[:, 2].min() > 0.9


@pytest.mark.parametrize(("scope", "faults"), [("drone", [LOW]), ("swarm", [])])
def test_a_script_sends_it_up_again_and_the_flight_replays(scope, faults, tmp_path):
    mission = crew([], *faults, SWAP, scope=scope)
    lab = SimBackend(mission)
    with cfswarm.Swarm(mission, backend=lab, log=tmp_path / "swap.mcap") as swarm:
        swarm.takeoff(drones=["cf1", "cf2"])
        swarm.set_param("sound.effect", 2)
        if not faults:
            swarm.land("cf2")
        wait_for(swarm, "handled")
        assert swarm.available == ("cf1", "cf3", "cf4")
        wait_for(swarm, "available")
        swarm.sleep(1)
        assert "cf2" in swarm.available and swarm.batteries[1] > 4.1 > swarm.batteries[0]
        assert swarm.positions[1] == pytest.approx((1.8, 1.2, 0), abs=0.05)
        swarm.takeoff(0.6, "cf2")
        assert lab.lab.truth().position[1] == pytest.approx((1.8, 1.2, 0.6), abs=0.06)
        assert swarm.get_param("sound.effect").tolist() == [2] * 4
    assert swarm.summary.exit_status == 0 and lab.lab.turned_in_hand() == []
    assert compare(LogReader(swarm.summary.log)).matches


def test_a_take_off_waits_until_the_drone_has_been_left_alone():
    carried = {"kind": "carried", "drone": "cf2", "duration": 1, "place": [0, -1.2, 0]}
    mission = crew([], carried, scope="swarm", drone={"airframe": "cf21brushless"})
    lab = SimBackend(mission)
    with cfswarm.Swarm(mission, backend=lab, log=False) as swarm:
        swarm.takeoff(drones="cf1")
        wait_for(swarm, "handled")
        swarm.takeoff(drones="cf2")
        assert lab.lab.truth().position[1] == pytest.approx((0, -1.2, 1), abs=0.06)
    assert swarm.summary.outcome == "completed" and lab.lab.turned_in_hand() == []


def test_without_a_restart_a_drone_stays_out_and_a_bad_place_is_named():
    carried = {"kind": "carried", "drone": "cf2", "duration": 1, "place": [0, -1.2, 0]}
    outside = {"kind": "carried", "drone": "cf7", "at": 3, "duration": 1, "place": [-2.7, 1.5, 0]}
    low = LOW | {"at": 9, "duration": 2.5}
    mission = crew(["takeoff", {"hold": 24}], low, carried | {"at": 9}, outside, spares=1)
    summary, ticks = flown(mission)
    [unfit] = [event for event in summary.events if event["kind"] == "unfit"]
    assert unfit["drone"] == "cf7" and "outside the `arena`" in unfit["message"]
    assert not told(summary, "available", "took_over", "rejoined")
    assert last_in(ticks, "hold").true_position[1] == pytest.approx((0, -1.2, 0), abs=0.05)


def test_stop_cuts_every_motor_and_a_misspelt_parameter_is_named():
    with cfswarm.Swarm(crew([]), log=False) as swarm:
        swarm.takeoff(0.4)
        for name, words in (("no.such", "no drone gave"), ("vbat", "group.name")):
            with pytest.raises(cfswarm.InputError, match=words):
                swarm.get_param(name)
        swarm.stop()
        with pytest.raises(cfswarm.FlightError, match="operator_stop"):
            swarm.takeoff()
    assert swarm.summary.outcome == "aborted" and swarm.summary.locked == list(swarm.names)


def test_the_shipped_relay_keeps_its_ring_on_short_batteries():
    short = ["steps.1.orbit.duration=100", "sim.endurance=100", "sim.faults.0.duration=2"]
    flight = relay.fly(
        load_mission(shipped_folder("missions") / "relay.yaml", [*short, "control.rate=50"])
    )
    assert (flight.summary.outcome, flight.summary.exit_status) == ("partial", 0)
    assert flight.events["took_over"] >= 6 and flight.swaps >= 4 and flight.filled > 0.85
    assert flight.turned_in_hand == []


@pytest.mark.parametrize("number", first(4, of=range(8)))
def test_the_search_with_spares_and_swaps(number):
    verdict, summary = crew_search.fly(crew_search.draw(number))
    assert verdict.failures == [], summary.events
