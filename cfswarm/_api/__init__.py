"""Flying from Python: a whole mission, or a script's orders one by one."""

from cfswarm._api.missions import FlightError, fly
from cfswarm._api.swarm import Move, Swarm

__all__ = ["FlightError", "Move", "Swarm", "fly"]
