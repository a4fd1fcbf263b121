"""The 3D view of `fly --view`, in its own process so that drawing never holds the station's GIL."""

import sys
import threading
import time
from contextlib import closing

from cfswarm.backends.workers import Parent, Worker, offer
from cfswarm.core.errors import InputError

_LONGEST_START = 60.0  # s


class Viewer:
    """Its process sends the page's address, and an empty message once a browser has opened it."""

    def __init__(self, flight_id: str | None) -> None:
        """Returns once the page is served, which takes seconds: call it before the loop starts."""
        if flight_id is None:
            cause = "cannot show the 3D view, because no other process can reach this flight"
            raise InputError(cause)
        self.process = Worker(__name__, {"flight": flight_id})
        if (url := self.process.receive(_LONGEST_START)) is None:
            cause = self.process.last_words() or "its process did not start"
            self.process.close()
            raise InputError(f"cannot show the 3D view: {cause}")
        self.url = url.decode()

    def wait_for_browser(self, seconds: float) -> None:
        self.process.receive(seconds)

    def close(self) -> None:
        self.process.exit_status(wait=1.0)  # it ends by itself with the flight
        self.process.close()


def _serve() -> None:
    from cfswarm.cli.view.player import LiveView
    from cfswarm.flight.remote.client import Client, NoAnswer
    from cfswarm.flight.remote.watch import Watch

    station = Parent()
    channel = station.attend()

    def announce_browser(view: LiveView) -> None:
        while not view.has_browser:
            time.sleep(0.1)
        offer(channel, b"")

    try:
        with closing(Client(station.settings["flight"])) as client:
            watched = Watch(client)
            with closing(LiveView(watched.header.mission)) as view:
                channel.send_string(view.url)
                threading.Thread(target=announce_browser, args=[view], daemon=True).start()
                for tick in watched.ticks(notice=print):
                    view.show(tick)
    except (InputError, NoAnswer) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _serve()
