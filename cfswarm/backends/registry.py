"""Finds backends through the `cfswarm.backends` entry points, ours and third parties' alike."""

from collections.abc import Callable
from importlib.metadata import entry_points

from cfswarm.backends.protocol import Backend
from cfswarm.core.errors import InputError
from cfswarm.mission.schema.mission import Mission


def make_backend(name: str, mission: Mission, seed: int = 0) -> Backend:
    return _factory(name)(mission, seed)


def names_real_lab(backend: str | Backend) -> bool:
    """Whether it is the name of a factory whose `simulated` is False. None is made to find out."""
    return isinstance(backend, str) and not getattr(_factory(backend), "simulated", True)


def _factory(name: str) -> Callable[[Mission, int], Backend]:
    installed = entry_points(group="cfswarm.backends")
    if name not in installed.names:
        known = ", ".join(sorted(installed.names))
        raise InputError(f"there is no backend {name!r}; installed are: {known}")
    factory: Callable[[Mission, int], Backend] = installed[name].load()
    return factory
