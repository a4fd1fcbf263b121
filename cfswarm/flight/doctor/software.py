"""What is installed, against the requirements in cfswarm's own metadata."""

import platform
import sys
from collections.abc import Iterator
from importlib import metadata

from packaging.requirements import Requirement

from cfswarm import __version__
from cfswarm.flight.doctor.result import Result

_EXTRAS = {
    "view": "the 3D view",
    "gamepad": "a gamepad in `teleop`",
    "vicon": "Vicon's markers",
    "cluster": "campaigns on a cluster",
}
_NAMED = ("cflib", "numba", "numpy", "osqp")


def check_software() -> Iterator[Result]:
    system = f"{__version__}, on Python {platform.python_version()} and {platform.system()}"
    if sys.platform == "linux":
        yield Result("cfswarm", "ok", system)
    else:
        yield Result("cfswarm", "note", f"{system}, which is untested", "Fly from Linux.")
    requirements = [Requirement(line) for line in metadata.requires("cfswarm") or ()]
    needed = [each for each in requirements if _applies(each, "")]
    if faults := list(filter(None, map(_fault, needed))):
        mend = "Install cfswarm again with pip, which brings what it needs."
        yield Result("libraries", "problem", "; ".join(faults), mend)
    else:
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in _NAMED)
        yield Result("libraries", "ok", f"all {len(needed)} are installed: {versions}, and others")
    for extra, use in _EXTRAS.items():
        own = [each for each in requirements if _applies(each, extra) and each not in needed]
        if faults := list(filter(None, map(_fault, own))):
            mend = f'For {use}, run `pip install ".[{extra}]"` in your clone of cfswarm.'
            yield Result(extra, "note", "; ".join(faults), mend)
        elif own:
            yield Result(extra, "ok", f"installed, for {use}")


def _applies(requirement: Requirement, extra: str) -> bool:
    return requirement.marker is None or requirement.marker.evaluate({"extra": extra})


def _fault(requirement: Requirement) -> str | None:
    try:
        version = metadata.version(requirement.name)
    except metadata.PackageNotFoundError:
        return f"{requirement.name} is not installed"
    if requirement.specifier.contains(version, prereleases=True):
        return None
    return f"{requirement.name} is {version}, and must be {requirement.specifier}"
