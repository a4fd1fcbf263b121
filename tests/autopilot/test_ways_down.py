"""How drones come down: blind, on the ways planned for them, and in a landing on a free place."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import first, half_of
from support.flights import Lab, assert_arrived, exchange, faults_of, flown, true_path

from benchmarks import scenarios
from cfswarm.autopilot.records import Mode
from cfswarm.autopilot.touchdown import TouchdownMonitor
from cfswarm.autopilot.tuning import TouchdownTuning
from cfswarm.control.estimation.outputs import blank_state
from cfswarm.core.descent import LastKnown
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation
from cfswarm.mission.files.load import mission_from_dict

TABLE = {"center": [1, 0, 0], "radius": 0.5, "height": 0.75}
BACK = {"goto": {"cf1": [-1, 0, 1]}}
ALL_BLIND = ["stream_dead", "station_crash", "station_hang"]


def mission_with(starts, steps, *faults, obstacles=(), **sim):
    drones = {
        f"cf{i + 1}": {"airframe": "cf21plus", "start": [x, y, 0]}
        for i, (x, y) in enumerate(starts)
    }
    room = {"arena": {"min": [-2.5, -2.5, 0], "max": [2.5, 2.5, 3]}, "obstacles": list(obstacles)}
    sim |= {"faults": list(faults)}
    return mission_from_dict(room | {"drones": drones, "steps": steps, "sim": sim})


def stack(*faults, heights=(1.0, 1.9), **sim):
    goals = {f"cf{i + 1}": [0, 0, z] for i, z in enumerate(heights)}
    starts = [(0.7 * i, 0) for i in range(len(heights))]
    return mission_with(starts, ["takeoff", {"goto": goals}, {"hold": 9}], *faults, **sim)


def end_of(mission, seed=0):
    """The simulator's truth after a flight that a fault has ended."""
    lab = Lab(mission, seed=seed)
    assert flown(mission, backend=lab)[0].exit_status == 4
    return lab.lab.truth()


@pytest.mark.parametrize(
    ("model", "sensors"), half_of(["gaussian", "jet"], [[], [{"kind": "no_sensors"}]])
)
def test_a_drone_that_goes_blind_under_another_sinks(model, sensors):
    lost = {"kind": "body_missing", "drone": "cf1", "at": 11}
    summary, ticks = flown(stack(lost, *sensors, downwash_model=model))
    assert faults_of(summary) == [("pose_lost", "cf1")] and summary.min_separation >= 1
    assert true_path(ticks)[:, 0, 2].max() < 1.2 and summary.touch_down_m_s < 1.2


@pytest.mark.parametrize(("kind", "heights"), half_of(ALL_BLIND, [(1.0, 1.9), (0.6, 1.5, 2.4)]))
def test_a_stack_that_goes_blind_parts(kind, heights):
    truth = end_of(stack({"kind": kind, "at": 11}, heights=heights))
    assert not truth.collided.any() and truth.impact_speed.max() < 1.5
    assert np.linalg.norm(truth.position[0] - truth.position[1]) > 0.4


@pytest.mark.parametrize(("kind", "at"), half_of(["stream_dead", "station_crash"], [5.0, 5.4, 5.8]))
def test_drones_that_go_blind_as_they_pass_do_not_collide(kind, at):
    truth = end_of(exchange(f"sim.faults=[{{kind: {kind}, at: {at}}}]"))
    assert not truth.collided.any() and truth.impact_speed.max() < 1.5


@pytest.mark.parametrize(("kind", "heading"), half_of(ALL_BLIND, [0, 120]))
def test_a_blind_drone_leaves_the_table_under_it(kind, heading):
    steps = [{"takeoff": 1.4}, {"goto": {"cf1": [1.2, 0, 1.4]}}, {"hold": 9}, BACK]
    fault = {"kind": kind, "at": 8}
    truth = end_of(mission_with([(-1, 0)], steps, fault, obstacles=[TABLE], heading_deg=heading))
    assert np.linalg.norm(truth.position[0, :2] - (1, 0)) > 0.65


def test_the_hover_thrust_that_is_kept_is_that_of_free_air():
    _, ticks = flown(stack())
    free, washed = (LastKnown(*ticks[k].outputs.setpoints.last_known[0]) for k in (250, 1100))
    assert ticks[1100].outputs.setpoints.thrust[0] > 1.08 * free.hover_thrust
    assert washed.hover_thrust == pytest.approx(free.hover_thrust, rel=0.03)
    assert free.wash == 0 and washed.wash > 0.8


@pytest.mark.parametrize("kind", ["stream_dead", "station_crash"])
def test_a_real_flight_claims_no_speed_for_a_touch_down_that_it_did_not_see(kind):
    mission = mission_with([(0, 0)], ["takeoff", {"hold": 3}], {"kind": kind, "at": 3})
    lab = Lab(mission, lambda seen, time: replace(seen, truth=None))
    summary, _ = flown(mission, backend=lab)
    assert summary.touch_down_m_s is None and "touched down" not in str(summary.events)


@pytest.mark.parametrize(
    ("height", "pedestal", "kind"), [(0.1, 0, "landed"), (1, 0, "down_unseen"), (1, 1, "landed")]
)
def test_a_descent_that_runs_out_in_the_air_is_no_landing(height, pedestal, kind):
    state, true = blank_state(1, 0.0, 0.01, 0.0, 0.0), np.ones(1, bool)
    state.airborne[:], state.unseen[:], state.pose_age[:] = True, False, 0
    state.at_capture["position"], state.at_capture["rest_height"] = (0, 0, height), pedestal
    blind, cut = (Life.of(np.array([phase]), true) for phase in (Phase.BLIND, Phase.CUT))
    monitor, nothing = TouchdownMonitor(["cf1"], TouchdownTuning()), Observation(0.0, [], None)
    monitor.update(state._replace(ground=np.full(1, -1.0)), nothing, blind, blind)  # seen aloft
    events = monitor.update(state, nothing, blind, cut._replace(touched_down=true))
    assert [event.kind for event in events] == [kind]


@pytest.mark.parametrize("seed", first(1, of=range(3)))
def test_a_drone_over_parked_ones_lands_beside_them(seed):
    parked = scenarios.grid_points(9, 0.4).tolist()
    only = {"drones": ["cf1"]}
    steps = [{"takeoff": 1.2} | only, {"goto": {"cf1": [0.1, 0.05, 1.2]}}, "land"]
    summary, ticks = flown(mission_with([(-1.5, 0), *parked], steps), seed)
    assert_arrived(summary)
    assert 0.01 * sum(tick.outputs.phase == "land" for tick in ticks) < 7


def test_a_low_battery_over_a_table_lands_beside_it_at_once():
    steps = [{"takeoff": 1.4}, {"goto": {"cf1": [1, 0, 1.4]}}, {"hold": 30}, BACK]
    low = {"kind": "low_battery", "drone": "cf1", "at": 6}
    summary, ticks = flown(mission_with([(-1, 0)], steps, low, obstacles=[TABLE]))
    times = {event["kind"]: event["time"] for event in summary.events}
    assert faults_of(summary) == [("battery_low", "cf1")]
    assert times["landed"] - times["battery_low"] < 6
    assert np.linalg.norm(ticks[-1].true_position[0, :2] - (1, 0)) > 0.68


@pytest.mark.parametrize("at", [2.6, 2.9, 3.1, 3.3])
def test_a_drone_that_was_pushed_comes_to_rest_before_it_touches_down(at):
    push = {"kind": "push", "drone": "cf1", "at": at, "velocity": [2, 0, 0]}
    summary, ticks = flown(mission_with([(0, 0)], [{"takeoff": 0.35}, {"hold": 1.5}, "land"], push))
    path = true_path(ticks, start=2)[:, 0]
    down = np.argmax(path[:, 2] < 0.03)
    assert summary.outcome == "completed" and path[down, 2] < 0.03
    assert np.linalg.norm(path[down, :2] - path[down - 5, :2]) / 0.05 < 0.3


def test_three_layers_of_drones_land_without_changing_places():
    columns = scenarios.grid_points(4, 0.7)
    layers = np.concatenate([scenarios.lifted(columns, z) for z in (0.6, 1.5, 2.4)])
    summary, ticks = flown(scenarios.build(scenarios.grid_points(12, 0.6), layers, ceiling=3))
    landing = [tick.outputs for tick in ticks if tick.outputs.phase == "land"]
    assert summary.outcome == "completed" and len(landing) < 700
    for out in landing:
        assert np.abs(out.goal - landing[0].goal)[out.mode == Mode.LANDING, :2].max(initial=0) < 0.1


def test_a_drone_that_hits_the_floor_in_flight_does_not_complete():
    push = {"kind": "push", "drone": "cf1", "at": 3, "velocity": [0, 0, -1.1]}
    summary, _ = flown(mission_with([(0, 0)], [{"takeoff": 0.2}, {"hold": 4}, "land"], push))
    assert faults_of(summary) == [("hit_floor", "cf1")] and summary.outcome == "aborted"


def test_a_dive_at_the_highest_speed_stops_above_a_low_goal():
    goals = [[-3, 0, 4.5]], [[3, 0, 0.15]], [[-3, 0, 0.15]]
    mission = scenarios.build([[-3, 0]], *goals, ceiling=5, control={"max_speed": 5})
    summary, ticks = flown(mission)
    assert_arrived(summary)
    assert min(t.true_position[0, 2] for t in ticks if t.outputs.phase == "goto") > 0.1
