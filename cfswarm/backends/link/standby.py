"""The standby: takes the links over if the link process dies.

It gets every order that the link process gets, and runs the same streamer on links that are
not open. Taking over is then only opening them: the drones' parameters and logs are as they were.
"""

import gc
import select
import socket
import threading
import time
from contextlib import suppress

from cfswarm.backends.firmware.crtp import CrtpLink, LinkError
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.firmware.report import decode_reports
from cfswarm.backends.link import wire
from cfswarm.backends.link.session import CHORES_PERIOD, Session, run_process

_OPENING_LIMIT = 3.0  # s; the dead process may hold the dongle for a moment longer
_FIRST_OPENING = 0.05  # s to wait for the links before carrying on with those that are open


def work(session: Session) -> None:
    settings = session.station.settings
    pipe = socket.socket(fileno=settings["pipe"])

    def on_handover(message: bytes) -> None:
        reports = {name: r for name, r in decode_reports(message).items() if not r.failure}
        uris = {name: report.uri for name, report in reports.items()}
        closed = Links(uris, **settings["radio"], claimed=True)
        session.adopt(closed, {name: DroneLink(closed[name], reports[name]) for name in reports})
        gc.freeze()

    session.tell(wire.READY)
    news = None
    while news != b"":  # the end of the pipe
        ready = select.select([pipe], [], [], CHORES_PERIOD)[0]
        session.read_orders(on_handover)
        # The link process's claims come as descriptors, which stay open until this process ends.
        news = socket.recv_fds(pipe, 1, 1)[0] if ready else None
        if news == wire.FINISHED:
            return
        if news == wire.DESCENDING:
            session.take_over()
        session.follow_descent()
    session.signalled = False  # a signal while it stood by was no reason to descend blind
    _open(session.links_in_use)
    session.run()
    session.close()


def _open(links: list[CrtpLink]) -> None:
    start = time.monotonic()

    def keep_trying(link: CrtpLink) -> None:
        while time.monotonic() < start + _OPENING_LIMIT:
            with suppress(LinkError):
                link.open(reset_dongle=False)
                return
            time.sleep(0.01)

    threads = [threading.Thread(target=keep_trying, args=(link,), daemon=True) for link in links]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(start + _FIRST_OPENING - time.monotonic(), 0))


if __name__ == "__main__":
    run_process(work)
