"""Whole flights, under any sequence of orders and faults."""

from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mission_files import brisk_mission

import cfswarm
from cfswarm.core.events import FlightCommand
from cfswarm.core.life import Phase

DRONES = st.sampled_from(["cf1", "cf2", "cf3"])
PLACES = st.tuples(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.floats(0.15, 1.2))
SOME = st.none() | DRONES
ORDERS = st.one_of(
    st.builds(lambda who: lambda swarm: swarm.takeoff(0.6, who, wait=False), SOME),
    st.builds(lambda who: lambda swarm: swarm.land(who, wait=False), SOME),
    st.builds(lambda who: lambda swarm: swarm.hold(0.3, who, wait=False), SOME),
    st.builds(lambda who, at: lambda swarm: swarm.go_to({who: at}, wait=False), DRONES, PLACES),
    st.builds(lambda who, at: lambda swarm: swarm.set_goal({who: at}), DRONES, PLACES),
    st.builds(
        lambda kind: lambda swarm: swarm._station.submit(FlightCommand(kind)),
        st.sampled_from(["hold", "resume"]),
    ),
)
KINDS = ["body_missing", "body_frozen", "link_dead", "motor_failure", "locked", "low_battery"]
FAULTS = st.builds(
    lambda kind, drone, at, brief: (
        {"kind": kind, "drone": drone, "at": at}
        | ({"duration": 0.3} if brief and kind in KINDS[:3] else {})
    ),
    st.sampled_from(KINDS),
    DRONES,
    st.floats(0, 4),
    st.booleans(),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(
    st.lists(st.tuples(ORDERS, st.floats(0, 1)), min_size=3, max_size=8),
    st.lists(FAULTS, max_size=2),
)
def test_the_setpoints_follow_the_phases_and_every_flight_ends_on_the_floor(script, faults):
    mission = brisk_mission([], [(-0.8, 0, 0), (0, 0, 0), (0.8, 0, 0)], sim={"faults": faults})
    history = []
    with suppress(cfswarm.FlightError), cfswarm.Swarm(mission, log=False) as swarm:
        loop = swarm._station._flight.loop
        loop.listeners.append(lambda tick: history.append((tick, loop.autopilot.feedback.life)))
        swarm.takeoff(0.6, wait=False)
        for order, pause in script:
            swarm.sleep(pause)
            with suppress(cfswarm.InputError):
                order(swarm)
        swarm._station.submit(FlightCommand("resume"))
    for tick, life in history:
        sent = tick.outputs.setpoints
        assert not sent.thrust[~life.powered].any()
        assert not sent.arm[np.isin(life.phase, (Phase.ABSENT, Phase.GROUNDED, Phase.CUT))].any()
        assert sent.arm[life.powered | life.within(Phase.QUEUED)].all()
        assert life.proved[life.within(Phase.FLYING)].all()
    assert history[-1][0].outputs.outcome and not history[-1][1].powered.any()
    assert history[-1][0].true_position[:, 2].max() < 0.06
    assert faults or swarm.summary.outcome == "completed"
