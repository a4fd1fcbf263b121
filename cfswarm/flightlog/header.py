"""What a log, or a live viewer, is told once: all that stays the same through a flight."""

import platform
import time
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

from cfswarm import __version__
from cfswarm.autopilot.records import NO_CODE, CodeNames
from cfswarm.autopilot.tuning import TUNING, Tuning
from cfswarm.core.observation import Connection
from cfswarm.core.source_digest import source_digest
from cfswarm.mission.schema.mission import Mission

# Raised only for a change that an older reader would misread. Adding a field is not one.
FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "osqp", "cflib", "motioncapture", "mcap")
_STEP_PACKAGES = ("core", "control", "supervision", "mission", "autopilot")


@cache
def software_versions() -> dict[str, str]:
    """This program and the installed libraries that decide what it computes and sends."""
    root = Path(__file__).parents[1]
    step = (file for name in _STEP_PACKAGES for file in sorted((root / name).rglob("*.py")))
    versions = {"cfswarm": __version__, "step_digest": source_digest(step)[:12]}
    versions["python"] = platform.python_version()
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
    tuning: Tuning = TUNING  # a number that a log lacks is taken to be today's
    code: CodeNames = NO_CODE  # an older log has only `custom_controller`

    @property
    def own_code(self) -> list[str]:
        """Each part that the user brought, in words."""
        controller, barriers, learner = self.code
        parts = [f"controller {controller}".strip()] * self.custom_controller
        return (
            parts
            + [f"barrier {name}" for name in barriers]
            + [f"learner {learner}"] * bool(learner)
        )

    @property
    def software_changes(self) -> dict[str, dict[str, str]]:
        """The `recorded` and the `current` version of each part that has changed since."""
        current = software_versions()
        return {
            name: {"recorded": recorded, "current": current[name]}
            for name, recorded in self.software.items()
            if current.get(name, recorded) != recorded
        }

    @property
    def other_version(self) -> bool:
        """It was recorded by another release of cfswarm, or by other code for the step."""
        return bool(self.software_changes.keys() & {"cfswarm", "step_digest"})
