"""Safe Crazyflie swarms from motion capture. The names in `__all__` are the whole public API.

Every submodule is internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from cfswarm._api import FlightError, Swarm, fly
    from cfswarm.backends.protocol import (
        Backend,
        Connection,
        DroneInfo,
        Observation,
        PoseFrame,
        Setpoints,
        Telemetry,
        Truth,
    )
    from cfswarm.errors import InputError
    from cfswarm.findings import Finding
    from cfswarm.flight.summary import Summary
    from cfswarm.flightlog.read import FlightLog, read_log
    from cfswarm.mission.load import load_mission
    from cfswarm.mission.schema import Mission
    from cfswarm.station.custom import SwarmState

__all__ = [
    "Backend",
    "Connection",
    "DroneInfo",
    "Finding",
    "FlightError",
    "FlightLog",
    "InputError",
    "Mission",
    "Observation",
    "PoseFrame",
    "Setpoints",
    "Summary",
    "Swarm",
    "SwarmState",
    "Telemetry",
    "Truth",
    "fly",
    "load_mission",
    "read_log",
]

# Searched in this order, lightest first, so that a name loads little more than it needs.
_HOMES = (
    "errors",
    "mission.load",
    "backends.protocol",
    "station.custom",
    "flightlog.read",
    "_api",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
