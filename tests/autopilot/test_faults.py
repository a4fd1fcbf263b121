"""The fault matrix, in the simulator."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.cases import EVERY_CASE, half_of
from support.flights import (
    ROOT,
    Lab,
    assert_arrived,
    commanded,
    exchange,
    faults_of,
    flown,
    true_path,
)
from support.true_events import assert_events_are_true

from benchmarks import scenarios
from benchmarks.faults import CASES, PHASES
from benchmarks.faults import fly_with as fly_unchecked
from cfswarm.autopilot.records import Mode
from cfswarm.autopilot.tuning import GuidanceTuning, LandingTuning, Tuning
from cfswarm.core.events import FlightCommand
from cfswarm.mission.files.load import load_mission


def fly_with(faults, unwell=()):
    result = fly_unchecked(faults, unwell)
    assert_events_are_true(result, faults)
    return result


def assert_safely_down(result, blind, falls):
    assert result.healthy_separation >= 1
    assert result.height < 0.05
    assert set(result.locked) <= set(falls)
    for name, speed in result.impact.items():
        assert name in falls or speed < (1.5 if name in blind else 0.7), name


def test_the_phases_are_where_their_names_say():
    _, ticks = flown(exchange())
    start = next(tick.index for tick in ticks if tick.outputs.setpoints.thrust.any())
    takeoff, crossing, landing = (ticks[start + round(100 * at)].outputs for at in PHASES.values())
    assert takeoff.phase == "takeoff" and takeoff.position[:2, 2].min() > 0.05
    assert crossing.distance.max() < 0.7
    assert landing.phase == "land" and landing.position[:, 2].min() > 0.6


RECOVERIES = {
    "link out 0.3 s": "link_quiet_over",
    "dongle out 1 s": "dongle_away_over",
    "lost 0.8 s": "pose_lost_over",
}


HARMLESS = [name for name, case in CASES.items() if case.event is None]
SERIOUS = [name for name in CASES if name not in HARMLESS]
# These last, so one that begins in the take-off is there in every phase.
LASTING = ("q for -q", "other bodies", "reordered bodies", "link saturated", "disk full")


def flights_with(name):
    """For each flight, the phases in which this harmless fault strikes."""
    if EVERY_CASE or name == "dongle out 1 s":  # which is not harmless twice in three seconds
        return [[phase] for phase in PHASES]
    return [["takeoff"] if name in LASTING else list(PHASES)]


def assert_handled(name, result, strikes=1):
    case = CASES[name]
    assert_safely_down(result, case.blind, case.falls)
    assert result.summary.min_separation >= 1
    # The step found each crash in its estimate, as it must in a real flight.
    told = [event for tick in result.ticks for event in tick.outputs.events]
    assert [event.drone for event in told if event.kind == "crashed"] == result.summary.crashed
    assert name not in RECOVERIES or [e.kind for e in told].count(RECOVERIES[name]) >= strikes


@pytest.mark.parametrize(
    ("name", "phases"),
    [(name, phases) for name in HARMLESS for phases in flights_with(name)],
    ids=lambda each: each if isinstance(each, str) else "+".join(each),
)
def test_a_harmless_fault(name, phases):
    result = fly_with([CASES[name].fault | {"at": PHASES[phase]} for phase in phases])
    assert_handled(name, result, len(phases))
    assert_arrived(result.summary)
    # An earlier strike has not delayed the flight so much that a later one misses its phase.
    for phase in phases:
        struck = (t for t in result.ticks if t.outputs.time >= result.first_thrust + PHASES[phase])
        assert next(struck).outputs.phase == {"crossing": "goto", "landing": "land"}.get(
            phase, phase
        )


@pytest.mark.parametrize(
    ("name", "phase"),
    [*((name, "crossing") for name in SERIOUS), *half_of(SERIOUS, ["takeoff", "landing"])],
)
def test_a_fault_that_ends_the_flight(name, phase):
    case = CASES[name]
    result = fly_with([case.fault | {"at": PHASES[phase]}], case.blind + case.falls)
    assert_handled(name, result)
    # The landing is over before weak thrust has lasted its delay, and no battery ends it.
    if phase != "landing" or case.event not in ("battery_low", "battery_critical", "weak_thrust"):
        assert result.summary.outcome == "aborted" and result.summary.exit_status == 4
        assert 0 <= result.detection[case.event] + 0.02 < 2.2


PAIRED = ("missing 0.3 s", "lost", "link dead", "battery critical", "motor failure")
PAIRS = half_of(list(itertools.combinations(PAIRED, 2)), [1, -1], [False, True])


@pytest.mark.parametrize(
    ("first", "second", "same_drone"), [(*pair[::way], same) for pair, way, same in PAIRS]
)
def test_two_faults_in_the_crossing(first, second, same_drone):
    other = "cf1" if same_drone else "cf2"
    one, two = CASES[first], CASES[second]
    faults = [one.fault | {"at": 5.6}, two.fault | {"at": 5.9, "drone": other}]
    blind, falls = one.blind + (other,) * len(two.blind), one.falls + (other,) * len(two.falls)
    result = fly_with(faults, blind + falls)
    assert_safely_down(result, blind, falls)
    assert result.summary.exit_status == 4


@pytest.mark.parametrize("second", ["stream dead", "station raises"])
def test_everything_goes_blind_during_an_early_landing(second):
    faults = [CASES["battery critical"].fault | {"at": 5.3}, CASES[second].fault | {"at": 6.1}]
    result = fly_with(faults)
    assert_safely_down(result, CASES[second].blind, ())


@pytest.mark.parametrize("angle", [30, -30, 90, 180])
def test_a_wrong_heading_is_named_just_after_lift_off(angle):
    result = fly_with([{"kind": "heading_offset", "drone": "cf1", "angle_deg": angle}])
    assert_safely_down(result, (), ())
    assert faults_of(result.summary) == [("wrong_heading", "cf1")]
    assert result.detection["wrong_heading"] < 1.8
    message = next(e["message"] for e in result.summary.events if e["level"] == "fault")
    assert int(message.split(" degrees")[0].split()[-1]) == pytest.approx(abs(angle), abs=8)


@pytest.mark.parametrize(
    ("factor", "words"), [(0.5, "more than the full"), (0.665, "a command of 6")]
)
def test_too_little_thrust_reports_the_hover_command(factor, words):
    weak = f"sim.faults=[{{kind: weak_thrust, drone: cf1, factor: {factor}}}]"
    summary, _ = flown(exchange(weak, "sim.ideal=true"))
    assert faults_of(summary) == [("weak_thrust", "cf1")] and summary.touch_down_m_s < 0.7
    assert words in next(e["message"] for e in summary.events if e["level"] == "fault")


def test_the_downwash_of_a_stack_is_not_taken_for_weak_thrust():
    summary, _ = flown(scenarios.vertical_swap(1, 4), seed=8)
    assert summary.outcome == "completed" and faults_of(summary) == []


def test_a_drone_pushed_out_of_the_arena_comes_back_and_all_land():
    summary, ticks = flown(
        exchange("sim.faults=[{kind: push, drone: cf1, at: 2, velocity: [3, 0, 0]}]")
    )
    assert ("left_arena", "cf1") in faults_of(summary) and summary.touch_down_m_s < 0.7
    assert true_path(ticks)[:, 0, 0].max() > 2.25 and ticks[-1].true_position[0, 0] < 2.2


def test_a_drone_that_is_blown_away_has_its_motors_cut():
    gale = "sim.faults=[{kind: gust, drone: cf1, at: 2, velocity: [20, 0, 0]}]"
    summary, ticks = flown(exchange(gale))
    assert ("wrong_way", "cf1") in faults_of(summary) and ticks[-1].outputs.mode[0] == Mode.CUT


def test_a_drone_that_is_far_outside_and_not_coming_back_has_its_motors_cut():
    def see(seen, time):
        for frame in seen.frames:  # as if it were carried off, however it tilts
            frame.position[0, 0] = 1.3 + 0.8 * max(time - 2, 0)
        return seen

    mission = scenarios.build([[1.3, 0]], hold=6)
    summary, ticks = flown(mission, backend=Lab(mission, see))
    assert ("runaway", "cf1") in faults_of(summary) and ticks[-1].outputs.mode[0] == Mode.CUT


def test_a_drone_that_does_not_arm_keeps_every_motor_off():
    overrides = ["drones.cf2.airframe=cf21brushless", "sim.faults=[{kind: never_arms, drone: cf2}]"]
    summary, ticks = flown(exchange(*overrides))
    assert summary.exit_status == 3 and faults_of(summary) == [("not_ready", "cf2")]
    assert not any(tick.outputs.setpoints.thrust.any() for tick in ticks)


def test_a_step_that_overruns_its_time_limit_lands():
    summary, _ = flown(exchange("steps.1.time_limit=1.5"))
    assert faults_of(summary) == [("step_timeout", None)]
    assert summary.outcome == "aborted" and summary.touch_down_m_s < 0.7


def test_a_filter_with_no_safe_input_lands_the_swarm():
    summary, _ = flown(
        exchange(
            "sim.faults=[{kind: gust, at: 4.8, velocity: [9, 0, 0], duration: 2}]",
        )
    )
    assert ("infeasible", None) in faults_of(summary) and summary.qp_feasible < 0.9


def test_the_others_get_out_from_under_a_drone_whose_link_is_dead():
    dead = "sim.faults=[{kind: link_dead, drone: cf2, at: 7}]"
    stack = [[0, 0, 0.6], [0, 0, 1.6]]
    mission = scenarios.build(
        [[0, 0], [0.6, 0]], stack, scenarios.lifted([[0, 0], [0.6, 0]]), room=2
    )
    steps = [*mission.model_dump()["steps"][:2], {"hold": 10}, *mission.model_dump()["steps"][2:]]
    summary, _ = flown(scenarios.build([[0, 0], [0.6, 0]], room=2, steps=steps, overrides=[dead]))
    assert ("link_lost", "cf2") in faults_of(summary) and summary.min_separation >= 1


def test_a_stack_told_to_land_spreads_out_first():
    mission = scenarios.vertical_swap(0.9, count=3)
    stacked = [t.outputs.time for t in flown(mission)[1] if t.outputs.goal_error is not None][1]
    summary, _ = commanded(mission, {stacked: FlightCommand("land")})
    assert summary.outcome == "aborted" and summary.touch_down_m_s < 0.7
    assert faults_of(summary) == [("operator_land", None)]


@pytest.mark.parametrize("at", [0.5, 1.2, 6.2, 10.6])
def test_hold_stops_the_swarm_and_resume_completes_the_mission(at):
    summary, ticks = commanded(
        exchange(), {at: FlightCommand("hold"), at + 4: FlightCommand("resume")}
    )
    assert_arrived(summary)
    held = true_path(ticks, at + 3, at + 4)
    assert np.ptp(held, axis=0).max() < 0.06 and held[:, 0, 2].min() > 0.15 * (at > 0.5)


def test_stop_cuts_every_motor_on_the_next_tick_and_land_cannot_undo_it():
    summary, ticks = commanded(exchange(), {4.5: FlightCommand("stop"), 4.6: FlightCommand("land")})
    after = [tick.outputs.setpoints for tick in ticks if tick.outputs.time > 4.515]
    assert all(each.stop.all() and not each.thrust.any() for each in after)
    assert summary.outcome == "aborted" and len(summary.locked) == 6


def test_a_drone_that_ignores_its_tilt_commands_is_named_and_all_land():
    class Leaning(Lab):
        def send(self, setpoints):
            pitch = setpoints.pitch.copy()
            if 3 < self.lab.time - self.lab.schedule.first_thrust < 3.8:
                pitch[0] = -0.3
            super().send(replace(setpoints, pitch=pitch))

    mission = exchange()
    summary, ticks = flown(mission, backend=Leaning(mission))
    assert faults_of(summary)[0] == ("disobeys", "cf1") and summary.exit_status == 4
    assert summary.min_separation >= 1 and ticks[-1].true_position[:, 2].max() < 0.05


def test_losing_the_orbited_body_lands_the_swarm():
    def hide_rover(seen, time):
        for frame in seen.frames if time > 7 else ():
            frame.position[-1] = np.nan
        return seen

    mission = load_mission(ROOT / "missions/orbit_body.yaml")
    summary, _ = flown(mission, backend=Lab(mission, hide_rover))
    assert faults_of(summary) == [("target_lost", None)]
    assert summary.outcome == "aborted" and summary.touch_down_m_s < 0.7


def test_a_landing_past_its_limit_ends_blind():
    hasty = Tuning(guidance=GuidanceTuning(landing=LandingTuning(time=0.0, slowest_descent=2.0)))
    summary, ticks = flown(scenarios.build([[0, 0]]), tuning=hasty)
    assert faults_of(summary) == [("landing_stuck", "cf1")] and summary.touch_down_m_s < 1.5
    assert ticks[-1].true_position[0, 2] < 0.05 and summary.locked == []


def test_two_drones_with_each_others_uri_are_named_and_hop_only_centimetres():
    mission = exchange()
    summary, ticks = flown(mission, backend=Lab(mission, order=[0, 1, 4, 3, 2, 5]))
    assert faults_of(summary) == [("crossed", "cf5")] and "thrust of cf3" in str(summary.events)
    assert true_path(ticks)[:, [2, 4], 2].max() < 0.15 and summary.touch_down_m_s < 1.5


@pytest.mark.parametrize(("count", "pair"), [(8, (0, 6)), (14, (7, 13))])
def test_crossed_addresses_are_caught_in_a_swarm_of_any_size(count, pair):
    mission, order = scenarios.ring_swap(count), list(range(count))
    order[pair[0]], order[pair[1]] = pair[::-1]
    summary, ticks = flown(mission, backend=Lab(mission, order=order))
    assert faults_of(summary) == [("crossed", mission.names[pair[1]])]
    assert true_path(ticks)[:, pair, 2].max() < 0.15


def test_one_wild_attitude_after_a_dropout_is_no_tumble():
    def see(seen, time):
        for frame in seen.frames:
            if 4 < time < 4.22:
                frame.position[0] = np.nan
            elif 4.22 <= time < 4.23:
                frame.quaternion[0] = np.sin(0.68), 0, 0, np.cos(0.68)
        return seen

    mission = exchange("sim.heading_deg=0")
    assert_arrived(flown(mission, backend=Lab(mission, see))[0])


def test_a_heading_check_that_a_dropout_hid_is_repeated():
    def see(seen, time):
        for frame in seen.frames:
            if 0.55 < time < 1.7 and round(time * 100) % 25 > 1:
                frame.position[0] = np.nan
        return seen

    mission = exchange("sim.faults=[{kind: heading_offset, drone: cf1, angle_deg: 30}]")
    assert faults_of(flown(mission, backend=Lab(mission, see))[0]) == [("wrong_heading", "cf1")]


@pytest.mark.parametrize(("since", "faults"), [(-np.inf, []), (2, ["link_flapping"])])
def test_slow_reports_are_accepted_from_the_start_but_not_when_they_set_in(since, faults):
    held = []

    def see(seen, time):
        if not held or time < since or seen.time - held[-1].time.max() > 0.3:
            held.append(seen.telemetry)
        return replace(seen, telemetry=held[-1])

    mission = exchange()
    summary, _ = flown(mission, backend=Lab(mission, see))
    assert sorted({kind for kind, _ in faults_of(summary)}) == faults and summary.duration_s < 13


def test_with_no_truth_the_summary_still_tells_of_a_fall_and_a_lock():
    mission = exchange("sim.faults=[{kind: link_dead, drone: cf1, at: 4}]")
    lab = Lab(mission, lambda seen, time: replace(seen, truth=None))
    summary, _ = flown(mission, backend=lab)
    assert summary.locked == lab.lab.locked() == summary.crashed == ["cf1"]
    assert summary.touch_down_m_s == pytest.approx(lab.lab.truth().impact_speed.max(), rel=0.15)


@pytest.mark.parametrize("at", [0.25, 0.35, 0.45, 0.55])
def test_an_end_at_the_moment_of_lift_off_drops_nobody(at):
    hang = f"sim.faults=[{{kind: station_hang, at: {at}, duration: 1}}]"
    assert flown(exchange(hang, "sim.thrust_scale=1.15"))[0].touch_down_m_s < 1.5
    assert commanded(exchange(), {0.4 + at: FlightCommand("land")})[0].touch_down_m_s < 0.7


def test_what_came_down_while_the_station_hung_is_not_said_to_have_touched_down():
    result = fly_with([CASES["station hangs"].fault | {"at": 1.2}])
    assert ("down_unseen", "cf2") in [(e["kind"], e["drone"]) for e in result.summary.events]
