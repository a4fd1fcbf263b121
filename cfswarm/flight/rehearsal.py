"""Before the `thrust` filter is trusted with real drones, it flies the mission in the simulator.

It acts on a pair through thrust alone, so it parts drones by sending one up and the other down,
and it knows no floor, ceiling or wall. Whether that ends well depends on the whole mission.
"""

from contextlib import closing

import numpy as np

from cfswarm.autopilot.records import Mode, Tick
from cfswarm.autopilot.step import Autopilot
from cfswarm.backends.registry import make_backend
from cfswarm.core.findings import Finding
from cfswarm.flight.loop import Loop
from cfswarm.flight.off_tick import InlineWork
from cfswarm.flight.scorer import Scorer
from cfswarm.flight.summary import Summary
from cfswarm.mission.planning.clearance import landing_levels
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.sim import SimSettings

_SEEDS = 3
_ENOUGH = 120.0  # s of simulated flight, after which no further seed is begun
_ON_THE_FLOOR = 0.01  # m above where it stood
_MEANT_TO_FLY = 0.1  # m by which its goal is higher than that
_WHY = "The `thrust` filter can part drones only upward and downward, and knows no floor or wall"
_MEND = (
    "Set `safety.filter` to force, or let drones pass well above each other, with room to spare "
    "over and under them, as in missions/layers.yaml."
)


def rehearse(mission: Mission) -> Finding:
    """A refusal, or the warning that remains."""
    if not mission.steps:
        cause = f"{_WHY}. With no `steps`, there is nothing to rehearse."
        return Finding(None, cause, "Rehearse in the simulator, or use force.", warning=True)
    flown = 0.0
    for seed in range(_SEEDS):
        watch = _FloorWatch(mission)
        summary = _simulate(_in_the_usual_lab(mission), seed, watch)
        if mishaps := [*watch.mishaps, *_mishaps(summary)]:
            return Finding(None, f"{_WHY}. In a simulated rehearsal, {'; '.join(mishaps)}.", _MEND)
        if (flown := flown + summary.duration_s) > _ENOUGH:
            break
    cause = f"{_WHY}. It flew this mission in a simulated rehearsal."
    return Finding(None, cause, "Keep to the mission's starts, or use force.", warning=True)


def _simulate(mission: Mission, seed: int, watch: "_FloorWatch") -> Summary:
    with closing(make_backend("sim", mission, seed)) as backend:
        connection = backend.connect()
        mission = mission.at_radio_rate(connection.radio_rate)
        loop = Loop(backend, Autopilot(mission, connection), InlineWork(mission), Scorer(mission))
        loop.listeners.append(watch.see)
        return loop.scorer.summary(loop.run(), None, [])


def _in_the_usual_lab(mission: Mission) -> Mission:
    """The `sim` section says nothing of the real lab, unless the vehicles exist nowhere else."""
    sim = SimSettings.model_validate({"bodies": mission.sim.bodies})
    if all(each.airframe.attitude_controller == "geometric" for each in mission.drones.values()):
        sim = mission.sim.model_copy(update={"faults": ()})
    return mission.model_copy(update={"sim": sim})


def _mishaps(summary: Summary) -> list[str]:
    found = []
    if summary.outcome == "violated":
        found.append(f"two drones came within {summary.min_separation:.2f} times the separation")
    for event in [each for each in summary.events if each["level"] == "fault"][:1]:
        what = ": ".join(filter(None, (event["drone"], event["message"])))
        found.append(f"the flight was ended after {event['time']:.1f} s ({what})")
    return found


class _FloorWatch:
    """No failsafe minds a drone that is pressed to the floor and rises again."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self.mishaps = mission, list[str]()
        self._stood: np.ndarray | None = None
        self._lifted = np.zeros(len(mission.drones), dtype=bool)

    def see(self, tick: Tick) -> None:
        out = tick.outputs
        position = out.position if tick.true_position is None else tick.true_position
        height = position[:, 2] - (level := landing_levels(self._mission, position))
        if self._stood is None:
            self._stood = height
        flying = np.array([mode in (Mode.FLYING, Mode.HOLDING) for mode in out.mode])
        flying &= out.goal[:, 2] - level > self._stood + _MEANT_TO_FLY
        down = height < self._stood + _ON_THE_FLOOR
        self._lifted = flying & (self._lifted | ~down)
        if not self.mishaps and (hit := self._lifted & down).any():
            name = self._mission.names[int(hit.argmax())]
            self.mishaps.append(f"{name} was flown into the floor after {out.time:.1f} s")
