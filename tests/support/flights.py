"""Simulated flights in process, with no log and no operator."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cfswarm.flight.run import Flight, Options, run_flight
from cfswarm.mission.files.load import load_mission
from cfswarm_sim.backend import SimBackend

ROOT = Path(__file__).parents[2]
EXCHANGE = ROOT / "missions" / "exchange.yaml"


def exchange(*overrides):
    return load_mission(EXCHANGE, overrides)


def flown(mission, seed=0, **options):
    """The summary, and every tick."""
    ticks = []
    summary = run_flight(
        mission, Options(seed=seed, log=False, operated=False, **options), ticks.append
    )
    return summary, ticks


def commanded(mission, schedule, **options):
    """Like `flown`, with operator commands at given flight times."""
    ticks, waiting = [], sorted(schedule.items())
    with Flight(mission, Options(log=False, operated=False, **options)) as flight:
        flight.warm_up()
        flight.prepare()

        def operate(tick):
            ticks.append(tick)
            if waiting and tick.outputs.time >= waiting[0][0]:
                flight.operator.submit(waiting.pop(0)[1])

        flight.loop.listeners.append(operate)
        return flight.run(), ticks


def true_path(ticks, start=0.0, end=np.inf):
    return np.array([t.true_position for t in ticks if start <= t.outputs.time < end])


def faults_of(summary):
    return [(e["kind"], e["drone"]) for e in summary.events if e["level"] == "fault"]


def assert_arrived(summary):
    assert summary.outcome == "completed", (summary.events, summary.findings)
    assert summary.min_separation is None or summary.min_separation >= 1
    assert summary.goal_error_m < 0.08
    assert summary.touch_down_m_s < 0.7
    assert summary.locked == []


class Lab(SimBackend):
    """The simulator with its observations or its setpoints tampered with."""

    def __init__(self, mission, see=lambda seen, time: seen, order=slice(None), seed=0):
        super().__init__(mission, seed)
        self._see, self._order = see, order

    def observe(self):
        return self._see(super().observe(), self.lab.time - self.lab.schedule.first_thrust)

    def send(self, setpoints):
        fields = ("roll", "pitch", "yaw_rate", "thrust")
        super().send(replace(setpoints, **{f: getattr(setpoints, f)[self._order] for f in fields}))
