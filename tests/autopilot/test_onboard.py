"""Drones that fly on their own estimates, which are smooth, rounded, and slow on a full dongle."""

from dataclasses import replace

import numpy as np
import pytest
from support.flights import Lab, faults_of, flown, true_path

from cfswarm.flight.run import Flight, Options
from cfswarm.mission.files.load import mission_from_dict
from cfswarm_sim.positioning import claimed_deviation


def swarm(count=1, steps=({"takeoff": 0.6}, "land"), **sim):
    """On one dongle."""
    drones = {
        f"cf{i + 1}": {
            "uri": f"radio://0/80/2M/E7E7E7E7{i + 1:02X}",
            "airframe": "cf21plus",
            "tracking": "onboard",
            "start": [1.3 * (i % 6), 1.3 * (i // 6), 0],
        }
        for i in range(count)
    }
    arena = {"min": [-2, -2, 0], "max": [8, 8, 3]}
    return mission_from_dict({"arena": arena, "drones": drones, "steps": steps, "sim": sim})


def tampered(mission, change):
    """`change` gives each frame's replacement, by the time since the first thrust, or None."""

    def see(seen, time):
        frames = [change(frame, time) for frame in seen.frames]
        return replace(seen, frames=[frame for frame in frames if frame])

    return Lab(mission, see)


def test_an_estimate_that_repeats_itself_is_not_taken_for_a_frozen_one():
    summary, ticks = flown(swarm())
    standing = [t for t in ticks if t.true_position[0, 2] < 0.021 and t.frames]
    poses = np.array([[*t.frames[0].position[0], *t.frames[0].quaternion[0]] for t in standing])
    assert 0.5 < (poses[1:] == poses[:-1]).all(axis=1).mean() < 0.95  # as on real drones
    assert summary.outcome == "completed"
    assert max(tick.outputs.pose_age[0] for tick in ticks[5:]) < 0.045  # none was dropped


@pytest.mark.parametrize(
    ("count", "dongle", "system"),
    [
        (7, {"dongle": "PA"}, "lighthouse"),
        (10, {"dongle": "PA"}, "loco"),
        (24, {}, "lighthouse"),
    ],
)
def test_as_many_fly_as_a_dongle_carries(count, dongle, system):
    summary, _ = flown(swarm(count, positioning=system, **dongle))
    assert (summary.outcome, summary.findings) == ("completed", [])
    assert all(event["level"] == "info" for event in summary.events)


def test_more_than_a_dongle_carries_are_refused_for_that():
    summary, _ = flown(swarm(11, dongle="PA"))
    assert summary.outcome == "refused" and "its budget is 270" in summary.findings[0]["cause"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame, _: replace(frame, captured=frame.time - 0.15), "is 0.15 s old"),
        (lambda frame, _: frame if frame.time % 0.1 < 0.02 else None, "at a rate of only 1"),
    ],
)
def test_reports_that_are_too_slow_are_blamed_on_the_radio(change, words):
    mission = swarm()
    with Flight(mission, Options(tampered(mission, change), log=False, operated=False)) as flight:
        (refusal,) = flight.preflight.findings
    assert words in refusal.cause and "fewer drones" in refusal.mend and not refusal.warning


def test_late_reports_fly_but_a_growing_backlog_is_a_loss():
    queue = []

    def see(seen, time):
        queue.extend(seen.frames)
        wait = 0.12 + 0.5 * max(time - 1.5, 0)
        due = [frame for frame in queue if frame.captured + wait <= seen.time]
        del queue[: len(due)]
        return replace(seen, frames=[replace(frame, time=seen.time) for frame in due])

    mission = swarm(steps=[{"takeoff": 0.6}, {"hold": 5}])
    summary, ticks = flown(mission, backend=Lab(mission, see))
    (lost,) = [event for event in summary.events if event["level"] == "fault"]
    assert lost["kind"] == "pose_lost" and "motion capture" not in lost["message"]
    assert 2 < lost["time"] < 3 and 0.5 < true_path(ticks)[:, 0, 2].max() < 0.8


@pytest.mark.parametrize(("at", "sinking"), [(0.1, 0), (0.6, 0), (2.5, 0), (0.0, 6)])
def test_an_estimate_that_stops_dead_or_sinks_never_makes_a_drone_climb_away(at, sinking):
    last = []

    def stuck(frame, time):
        if time < at:
            last[:] = [frame]
            return frame
        position = last[0].position - (0, 0, sinking / 2 * (time - at) ** 2)
        return replace(frame, position=position, quaternion=last[0].quaternion)

    mission = swarm(steps=[{"takeoff": 0.6}, {"hold": 3}, "land"])
    summary, ticks = flown(mission, backend=tampered(mission, stuck))
    assert faults_of(summary)[0] == ("pose_lost", "cf1") and summary.touch_down_m_s < 1.5
    assert true_path(ticks)[:, 0, 2].max() < 0.9


@pytest.mark.parametrize(("system", "within"), [("lighthouse", 0.55), ("loco", 1.3)])
def test_a_loss_of_positioning_shows_in_the_deviation_first(system, within):
    lost = {"kind": "positioning_lost", "at": 2.0}
    mission, unseen = (
        swarm(steps=[{"takeoff": 0.6}, {"hold": 3}], positioning=system, faults=[lost]),
        [],
    )

    def note(frame, time):
        unseen.extend([time - 2] * bool(np.isnan(frame.position).all()))
        return frame

    summary, _ = flown(mission, backend=tampered(mission, note))
    assert 0.3 < unseen[0] < within and faults_of(summary) == [("pose_lost", "cf1")]
    assert "base stations or anchors" in str(summary.events)


def test_the_simulated_deviation_grows_as_the_firmwares_does():
    # Firmware 2026.08, fed positions that it trusts to 0.01 m, 50 times a second.
    measured = {0: 0.0034, 0.5: 0.013, 1: 0.0308, 2.5: 0.143}
    claimed = {unfed: claimed_deviation("crazysim", unfed) for unfed in measured}  # at 100 Hz
    assert claimed == pytest.approx(measured, rel=0.25)
