"""A swarm that has really taken off in the simulator, and can be put back in that hover anywhere.

So every episode begins with the estimates, proofs and fits that a flight has after its take-off.
"""

from collections.abc import Iterable
from typing import Protocol, cast

import numpy as np

from cfswarm.autopilot.answers import ControllerAnswer
from cfswarm.autopilot.records import Tick
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.core.arrays import Floats, every, some, which
from cfswarm.core.errors import InputError
from cfswarm.core.events import FlightCommand, Target
from cfswarm.core.findings import Finding
from cfswarm.flight.episodes.checkpoint import Checkpoint
from cfswarm.flight.episodes.itinerary import WAIT, itinerary_of
from cfswarm.flight.episodes.placing import Placer
from cfswarm.flight.loop import Loop, OpenTick
from cfswarm.flight.preflight import offline_findings
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import step_to_json
from cfswarm.supervision.failsafes.rules import Action

_LEAST_WAIT, _LONGEST_WAIT = 0.5, 6.0  # s after the take-off, for the hover to become calm
_CALM_SPEED = 0.03  # m/s
_PLANNING_TICKS = 5  # at most, until the first step has its plan


class MovableLab(Protocol):
    """What our simulator offers beyond `Backend`."""

    def move(self, shift: Floats) -> None: ...

    def vary(self, rng: np.random.Generator) -> None: ...


class _Mailbox:
    """What the loop is told from outside."""

    def __init__(self) -> None:
        self.answer = ControllerAnswer()  # so the navigation function flies the take-off
        self.orders: list[FlightCommand] = []

    def reply(self, state: SwarmState) -> ControllerAnswer:
        return self.answer

    def take_orders(self) -> list[FlightCommand]:
        orders, self.orders = self.orders, []
        return orders


class Hover:
    """`now` is the open tick, whose controller is yet to answer."""

    now: OpenTick

    def __init__(self, mission: Mission, code: UserCode) -> None:
        if any(fault.kind == "station_crash" for fault in mission.sim.faults):
            raise InputError(f"{mission.name}: an `Env` cannot rehearse the fault `station_crash`")
        self.itinerary = itinerary = itinerary_of(mission)
        self._mail = mail = _Mailbox()
        options = Options(log=False, code=code._replace(controller=mail.reply), operated=False)
        with Flight(itinerary.mission, options) as flight:
            if not flight.get_ready():
                # The user's own steps have the numbers that they know.
                refuse(mission.name, offline_findings(mission, real=False))
                refuse(f"{mission.name}, with all drones aloft", flight.preflight.findings)
            self.mission, self._loop = flight.mission, flight.loop
            self._loop.listeners, self._loop.command_sources = [], [mail.take_orders]
            self._take_off(self._loop)
            self._checkpoint = Checkpoint(self._loop, shared=code.barriers)
        assert self.now.truth is not None
        self._places, self._holding = self.now.truth.position, False
        obstacles = self.now.situation.sighting.obstacles
        self.placer = Placer(
            flight.mission, itinerary.flying, self._places, obstacles, self._loop.code
        )

    def restart(self, positions: Floats, goals: Floats | None, rng: np.random.Generator) -> None:
        """With no `goals` the mission's steps are flown, if it has any that move a drone."""
        loop, lab = self._loop, cast(MovableLab, self._loop.backend)
        self._checkpoint.restore(rng)
        lab.vary(rng)
        lab.move(shift := positions - self._places)
        loop.autopilot.move(shift)
        self._holding = goals is not None or self.itinerary.last is None
        if self._holding:
            goals = positions if goals is None else goals
            targets = (Target(i, tuple(goals[i].tolist())) for i in which(self.itinerary.flying))
            stream = FlightCommand("stream", targets=tuple(targets))
            self._mail.orders = [stream, FlightCommand("step", step=step_to_json(WAIT))]
        else:
            self._mail.orders = [FlightCommand("finish")]
        self.now = loop.begin()
        for _ in range(_PLANNING_TICKS):
            if self.now.situation.progress.begun > self.itinerary.wait:
                break
            self.advance(ControllerAnswer(np.zeros_like(positions)))

    def advance(self, answer: ControllerAnswer) -> Tick:
        """Finish the open tick with this answer, and begin the next."""
        self._mail.answer = answer
        tick = self._loop.finish(self.now)
        self.now = self._loop.begin()
        return tick

    @property
    def steps_are_done(self) -> bool:
        progress, last = self.now.situation.progress, self.itinerary.last
        if self._holding or last is None:
            return False
        return min(progress.unfinished, default=progress.begun + 1) > last

    def _take_off(self, loop: Loop) -> None:
        waited, flying = 0.0, self.itinerary.flying
        while waited < _LONGEST_WAIT:
            self.now = loop.begin()
            loop.finish(self.now)
            now, truth = self.now.situation, self.now.truth
            if now.actions.swarm >= Action.LAND or some(now.actions.out & flying):
                faults = (each for each in loop.scorer.events if each.level != "info")
                causes = "".join(f"\n  {each.drone or 'all'}: {each.message}" for each in faults)
                raise InputError(f"{self.mission.name}: its simulated take-off failed{causes}")
            waited += now.state.dt * (now.progress.begun >= self.itinerary.wait)
            if waited > _LEAST_WAIT and truth is not None and truth.velocity is not None:
                still = np.linalg.norm(truth.velocity, axis=1) < _CALM_SPEED
                unexcited = now.state.response["roll_excitation"] == 0
                if every((still & unexcited & now.disturbance.learned) | ~flying):
                    return


def refuse(where: str, findings: Iterable[Finding]) -> None:
    """Raises if any is more than a warning."""
    lines = [
        f"{each.drone}: " * bool(each.drone) + f"{each.cause}; {each.mend}"
        for each in findings
        if not each.warning
    ]
    if lines:
        raise InputError(f"{where}: " + "\n  ".join(lines))
