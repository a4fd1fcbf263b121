"""The positioning systems that a drone may carry, and how often it reports from them."""

from collections.abc import Collection
from typing import NamedTuple


class System(NamedTuple):
    title: str
    decks: tuple[str, ...]  # parameters, of which one is 1 if it is fitted
    accuracy: float  # m, unless the drone's `accuracy` says otherwise
    gives_heading: bool


SYSTEMS = {
    "lighthouse": System("Lighthouse", ("deck.bcLighthouse4",), 0.02, True),
    # Its heading is `kalman.initialYaw` until the drone has moved sideways for a while.
    "loco": System("Loco", ("deck.bcLoco", "deck.bcDWM1000"), 0.2, False),
    "crazysim": System("CrazySim", (), 0.005, True),
}
FLOW_DECKS = ("deck.bcFlow", "deck.bcFlow2")
POSITION_DECKS = (*FLOW_DECKS, *(deck for system in SYSTEMS.values() for deck in system.decks))

_PERIODS = (0.02, 0.03, 0.04, 0.05)  # s; the firmware counts in hundredths
_SHARE = 0.85  # of a drone's packets that may bring a report back


def system_of(decks: Collection[str], uri: str) -> str:
    """A key of `SYSTEMS`, or empty.

    CrazySim feeds the true pose to a firmware that has no deck, or claims a Flow deck. A real drone
    at a `udp://` address is told from it when its estimate does not converge.
    """
    for name, system in SYSTEMS.items():
        if any(deck in decks for deck in system.decks):
            return name
    return "crazysim" if uri.startswith("udp://") else ""


def report_period(packet_rate: float | None) -> float:
    """Each report rides on an acknowledgement, and any more would queue up in the drone."""
    fitting = (p for p in _PERIODS if packet_rate is None or 1 / p <= _SHARE * packet_rate)
    return next(fitting, _PERIODS[-1])


def accuracy_of(system: str, stated: float | None) -> float:
    return SYSTEMS[system].accuracy if stated is None else stated
