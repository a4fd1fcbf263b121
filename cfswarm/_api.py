"""Flying from Python: a whole mission, or a script's steps one by one."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from cfswarm.autopilot.custom import NominalController
from cfswarm.autopilot.records import Tick
from cfswarm.backends.protocol import Backend
from cfswarm.core.arrays import Floats
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.errors import InputError
from cfswarm.core.events import Command
from cfswarm.flight.run import Flight, Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import load_mission, parse_step
from cfswarm.mission.planning.feasibility import check_step
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import step_to_json

FilePath = str | PathLike[str]


class FlightError(RuntimeError):
    """A scripted flight was refused, or has ended early. The drones are down."""

    def __init__(self, summary: Summary) -> None:
        refusals = [each for each in summary.findings if not each["warning"]]
        faults = [each for each in summary.events if each["level"] == "fault"]
        reasons = [
            (each["drone"], each.get("cause") or each["message"]) for each in refusals + faults
        ]
        lines = [f"{drone}: {text}" if drone else text for drone, text in reasons]
        super().__init__("\n  ".join([f"the flight's outcome is {summary.outcome}", *lines]))
        self.summary = summary


def fly(
    mission: Mission | FilePath,
    *,
    backend: str | Backend = "sim",
    controller: NominalController | None = None,
    seed: int = 0,
    log: FilePath | bool = True,
) -> Summary:
    """Check and fly a mission. `backend="crazyflie"` arms real drones, without asking.

    `controller` replaces the navigation function between take-off and landing. `log` is a new
    file, True for one in ./logs, or False for none. A refusal or a fault is told in the summary.
    """
    mission = _loaded(mission)
    if not mission.steps:
        raise InputError(f"{mission.name}: there are no `steps` to fly; script them with `Swarm`")
    return run_flight(mission, _options(backend, controller, seed, log))


class Swarm:
    """A flight whose steps come from a script; the mission's own steps are left out.

    Use it in a `with` block; the arguments are those of `fly`. Each call returns when its step
    is done, and between calls the drones hold their goals. Leaving the block lands them.
    """

    def __init__(
        self,
        mission: Mission | FilePath,
        *,
        backend: str | Backend = "sim",
        controller: NominalController | None = None,
        seed: int = 0,
        log: FilePath | bool = True,
    ) -> None:
        self._mission = _loaded(mission).model_copy(update={"steps": ()})
        self._flight = Flight(self._mission, _options(backend, controller, seed, log))
        self._thread = threading.Thread(target=self._run, name="flight")
        self._stack = ExitStack()
        self._changed = threading.Condition()
        self._given = self._taken = 0  # steps
        self._done = -1
        self._airborne = self._leaving = self._ended = False
        self._failure: BaseException | None = None
        self.names: tuple[str, ...] = tuple(self._mission.names)
        self.summary: Summary | None = None  # once the flight is over

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            flight = stack.enter_context(self._flight)
            if not flight.preflight.refused:
                flight.warm_up()
            if not flight.still_passes():
                self.summary = flight.refusal()
                raise FlightError(self.summary)
            flight.prepare()
            flight.loop.listeners.append(self._follow)
            with ctrl_c_deferred():
                self._thread.start()
            stack.push(self._leave)
            self._wait()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def positions(self) -> Floats:
        """(drones, 3) m, as estimated on the latest tick."""
        if self._ended and not self._leaving:
            self._wait()  # raises, so that a script which only polls hears of the end
        return self._tick.outputs.position.copy()

    def takeoff(self, height: float = 1.0) -> None:
        self.step({"takeoff": {"height": height}})

    def go_to(self, goals: Mapping[str, Sequence[float] | Floats]) -> None:
        """Drones that are not named keep their goals."""
        self.step({"goto": {name: np.asarray(goal).tolist() for name, goal in goals.items()}})

    def hold(self, seconds: float) -> None:
        self.step({"hold": seconds})

    def land(self) -> None:
        self.step("land")

    def step(self, step: Mapping[str, Any] | str) -> None:
        """Any step, as a mission file gives it. One that cannot be flown raises `InputError`."""
        if self._thread.ident is None or self._leaving:
            raise RuntimeError("a Swarm flies only inside its `with` block")
        self._wait()
        parsed = parse_step(self._mission, step if isinstance(step, str) else dict(step))
        goals = self._flight.loop.autopilot.timelines.goals if self._airborne else self.positions
        findings = check_step(self._mission, parsed, goals, self._airborne)
        if refusals := [each for each in findings if not each.warning]:
            lines = (f"{each.drone or 'swarm'}: {each.cause}; {each.mend}" for each in refusals)
            raise InputError("\n".join(lines))
        self._airborne = {"takeoff": True, "land": False}.get(parsed.verb, self._airborne)
        with self._changed:
            self._flight.operator.submit(Command("step", "script", step_to_json(parsed)))
            self._given += 1
            self._changed.notify_all()
        self._wait()

    def _wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._done == self._given or self._ended)
        if self._ended:
            raise self._failure if self.summary is None else FlightError(self.summary)  # type: ignore[misc]

    def _leave(self, raised: type[BaseException] | None, *details: Any) -> None:
        ending = Command("finish") if raised is None else Command("land", "the script raised")
        with self._changed:
            self._flight.operator.submit(ending)
            self._leaving = True
            self._changed.notify_all()
        self._thread.join()
        if raised is None and self._failure is not None:
            raise self._failure

    def _run(self) -> None:
        try:
            self.summary = self._flight.run()
        except BaseException as error:  # raised again in the script's thread
            self._failure = error
        with self._changed:
            self._ended = self._flight.operator.signals_released = True
            self._changed.notify_all()

    def _follow(self, tick: Tick) -> None:
        self._tick = tick
        self._taken += sum(command.kind == "step" for command in tick.inputs.commands)
        if self._done == self._taken or not self._flight.loop.autopilot.sequencer.waiting:
            return
        with self._changed:
            self._done = self._taken
            self._changed.notify_all()
            if self._flight.backend.simulated:
                # Simulated time stands still while the script thinks, so that runs repeat.
                self._changed.wait_for(lambda: self._given > self._taken or self._leaving)


def _loaded(mission: Mission | FilePath) -> Mission:
    return mission if isinstance(mission, Mission) else load_mission(Path(mission))


def _options(
    backend: str | Backend, controller: NominalController | None, seed: int, log: FilePath | bool
) -> Options:
    return Options(backend, seed, log if isinstance(log, bool) else Path(log), controller)
