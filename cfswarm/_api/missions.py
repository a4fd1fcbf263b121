"""Flying a whole mission, and what that shares with a script."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from cfswarm.autopilot.answers import Controller
from cfswarm.backends.protocol import Backend
from cfswarm.backends.registry import names_real_lab
from cfswarm.core.errors import InputError
from cfswarm.flight.first_run import NOTICE, uncompiled_stages
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.script.separate import SeparateStation
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.barriers import Barrier
from cfswarm.flight.user.code import UserCode, with_learner
from cfswarm.flight.user.files import refuse_while_loading
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.schema.mission import Mission

FilePath = str | PathLike[str]


class FlightError(RuntimeError):
    """A scripted flight was refused, or has ended early. The drones are down."""

    def __init__(self, summary: Summary) -> None:
        refusals = [each for each in summary.findings if not each["warning"]]
        faults = [each for each in summary.events if each["level"] == "fault"]
        reasons = [(each["drone"], each["cause"]) for each in refusals]
        reasons += [(each["drone"], f"{each['message']} [{each['kind']}]") for each in faults]
        lines = [f"{drone}: {text}" if drone else text for drone, text in reasons]
        super().__init__("\n  ".join([f"the flight's outcome is {summary.outcome}", *lines]))
        self.summary = summary


def fly(
    mission: Mission | FilePath,
    *,
    backend: str | Backend = "sim",
    controller: Controller | None = None,
    barriers: Sequence[Barrier] = (),
    learner: Any = None,
    seed: int = 0,
    log: FilePath | bool = True,
) -> Summary:
    """Check and fly a mission. `backend="crazyflie"` arms real drones, without asking.

    `controller` replaces the navigation function between take-off and landing. `barriers` are
    functions of the positions, which the filter keeps at or above zero. `learner` is a scikit-learn
    regressor, "observer" or "none". `log` is a new file, True for one in ./logs, or False for none.
    A refusal or a fault is told in the summary.
    """
    mission, learner = with_learner(loaded(mission), learner)
    if not mission.steps:
        raise InputError(f"{mission.name}: there are no `steps` to fly; script them with `Swarm`")
    options = options_of(backend, UserCode.checked(controller, barriers, learner), seed, log)
    mention_compiling()
    if not names_real_lab(backend):
        return run_flight(mission, options)
    with SeparateStation(mission, options) as station:
        station.wait(lambda status: False)
        if not isinstance(ending := station.ending(), Summary):
            raise ending or RuntimeError("the flight has no summary")
    return ending


def mention_compiling() -> None:
    if uncompiled_stages():
        logging.getLogger("cfswarm").warning(NOTICE)


def loaded(mission: Mission | FilePath) -> Mission:
    return mission if isinstance(mission, Mission) else load_mission(Path(mission))


def options_of(backend: str | Backend, code: UserCode, seed: int, log: FilePath | bool) -> Options:
    refuse_while_loading()
    return Options(backend, seed, log if isinstance(log, bool) else Path(log), code)
