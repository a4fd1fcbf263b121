"""Finds backends through the `cfswarm.backends` entry points, ours and third parties' alike."""

from importlib.metadata import entry_points

from cfswarm.backends.protocol import Backend
from cfswarm.core.errors import InputError
from cfswarm.mission.schema.mission import Mission


def make_backend(name: str, mission: Mission, seed: int = 0) -> Backend:
    installed = entry_points(group="cfswarm.backends")
    if name not in installed.names:
        known = ", ".join(sorted(installed.names))
        raise InputError(f"there is no backend {name!r}; installed are: {known}")
    backend: Backend = installed[name].load()(mission, seed)
    return backend
