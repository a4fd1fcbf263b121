"""The link process: connects to the drones, and then runs the session."""

import gc
import math
import socket
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from cfswarm.backends.firmware.connect import connect_all
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.extras import Extras
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.firmware.report import LinkReport, encode_reports
from cfswarm.backends.link import wire
from cfswarm.backends.link.session import Session, run_process
from cfswarm.backends.radio.rounds import Load

_LAST_CHANCE = 2.0  # s to finish connecting with no station, so as to put parameters back
_CLAIM = b"k"  # news whose only use is to carry a descriptor


def work(session: Session) -> None:
    settings = session.station.settings
    reports: dict[str, LinkReport] = {}
    standby = socket.socket(fileno=settings["pipe"])

    def tell_standby(news: bytes, descriptors: Sequence[int] = ()) -> None:
        with suppress(OSError):  # it has died, which the station reports
            socket.send_fds(standby, [news], descriptors) if descriptors else standby.send(news)

    def connect() -> tuple[Links, dict[str, DroneLink]]:
        links = Links(settings["uris"], **settings["radio"])
        for descriptor in links.claims.descriptors.values():
            tell_standby(_CLAIM, [descriptor])
        extras = {name: Extras(*each) for name, each in settings["extras"].items()}
        asked = settings["onboard"], extras, Load(*settings["load"]), settings["lands_itself"]
        return links, connect_all(links, settings["params"], reports, *asked)

    connecting = ThreadPoolExecutor(1).submit(connect)
    if _wait_for(connecting, session):
        ending = session.is_ending
        session.adopt(*connecting.result())
        if not ending:
            session.on_descent = lambda: tell_standby(wire.DESCENDING)
            session.tell(wire.READY, encode_reports(reports))
            gc.freeze()  # so that no later collection has the tables and modules to walk
            session.run()
        session.close()
    tell_standby(wire.FINISHED)


def _wait_for(connecting: Future, session: Session) -> bool:
    """The status goes on meanwhile, by which the station tells a slow process from a hung one."""
    give_up = math.inf
    while not wait([connecting], 0.05).done and (now := time.monotonic()) < give_up:
        session.read_orders()
        session.send_status(now)
        if session.is_ending:
            give_up = min(give_up, now + _LAST_CHANCE)
    return connecting.done()


if __name__ == "__main__":
    run_process(work)
