"""Safe Crazyflie swarms from motion capture. The names in `__all__` are the whole public API.

Every submodule is internal, and may change in any release.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from cfswarm._api import FlightError, Move, Swarm, fly
    from cfswarm._api.compare import compare
    from cfswarm._api.env import Env
    from cfswarm.autopilot.answers import Command
    from cfswarm.autopilot.swarm_state import SwarmState
    from cfswarm.backends.protocol import Backend
    from cfswarm.core.errors import InputError
    from cfswarm.core.findings import Finding
    from cfswarm.core.observation import (
        Connection,
        DroneInfo,
        Observation,
        PoseFrame,
        Telemetry,
        Truth,
    )
    from cfswarm.core.setpoints import Setpoints
    from cfswarm.flight.summary import Summary
    from cfswarm.flightlog.read import FlightLog, read_log
    from cfswarm.mission.files.load import load_mission
    from cfswarm.mission.schema.mission import Mission

__all__ = [
    "Backend",
    "Command",
    "Connection",
    "DroneInfo",
    "Env",
    "Finding",
    "FlightError",
    "FlightLog",
    "InputError",
    "Mission",
    "Move",
    "Observation",
    "PoseFrame",
    "Setpoints",
    "Summary",
    "Swarm",
    "SwarmState",
    "Telemetry",
    "Truth",
    "compare",
    "fly",
    "load_mission",
    "read_log",
]

# Searched in this order, lightest first, so that a name loads little more than it needs.
_HOMES = (
    "core.errors",
    "core.observation",
    "backends.protocol",
    "autopilot.answers",
    "mission.files.load",
    "flight.summary",
    "flightlog.read",
    "_api",
    "_api.compare",
    "_api.env",
)


def _refuse_windows() -> None:
    """The failsafes between processes rest on POSIX's signals, locks and sockets."""
    if sys.platform == "win32":
        from cfswarm.core.errors import InputError

        raise InputError("cfswarm does not support Windows; run it on Linux, or simulate in WSL 2")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if home == "_api":  # missions and logs can be read anywhere
                _refuse_windows()
            found = getattr(import_module(f"{__name__}.{home}"), name, sys)
            if not isinstance(found, ModuleType):  # `_api` has a module named `compare`
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
