"""One client for each kind of motion capture. Each is a generator, `frames(request)`."""

from collections.abc import Callable, Iterator
from importlib import import_module

from cfswarm.backends.tracking.sources.records import SourceFrame, StreamRequest

_MODULES = {
    "optitrack": "natnet",
    "qualisys": "qualisys",
    "vicon": "vicon",
    "vrpn": "vrpn",
    "zmq": "feed",
}


def load_source(kind: str) -> Callable[[StreamRequest], Iterator[SourceFrame]]:
    """Imports only the libraries of this `mocap.type`."""
    return import_module(f"{__name__}.{_MODULES[kind]}").frames
