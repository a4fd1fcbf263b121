"""What a log, or a live viewer, is told once: all that stays the same through a flight."""

import platform
import time
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata

from cfswarm import __version__
from cfswarm.core.observation import Connection
from cfswarm.mission.schema.mission import Mission

# Raised only for a change that an older reader would misread. Adding a field is not one.
FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "osqp", "cflib", "motioncapture", "mcap")


@cache
def software_versions() -> dict[str, str]:
    """This program and the installed libraries that decide what it computes and sends."""
    versions = {"cfswarm": __version__, "python": platform.python_version()}
    versions["platform"] = f"{platform.system()} {platform.machine()}"
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions


@dataclass(frozen=True)
class Header:
    mission: Mission
    connection: Connection
    seed: int
    backend: str
    simulated: bool
    custom_controller: bool
    format_version: int = FORMAT_VERSION
    software: dict[str, str] = field(default_factory=lambda: dict(software_versions()))
    started: float = field(default_factory=time.time)  # s since the Unix epoch
