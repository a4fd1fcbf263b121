"""The 3D view of `fly --view`, in its own process so that drawing never holds the station's GIL."""

import json
import select
import subprocess
import sys
import threading
import time
from contextlib import closing, redirect_stdout, suppress

from cfswarm.core.errors import InputError

_LONGEST_START = 60.0  # s


class Viewer:
    """It ends by itself with the flight. `close` waits for that, or else ends it."""

    def __init__(self, process: "subprocess.Popen[bytes]", url: str) -> None:
        self.process, self.url = process, url

    def wait_for_browser(self, seconds: float) -> None:
        assert self.process.stdout is not None
        select.select([self.process.stdout], [], [], seconds)

    def close(self) -> None:
        _end(self.process, patience=1.0)


def start_viewer(flight_id: str | None) -> Viewer:
    """Returns once the page is served, which takes seconds: call it before the loop starts."""
    if flight_id is None:
        raise InputError("cannot show the 3D view, because no other process can reach this flight")
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __spec__.name, flight_id],
        bufsize=0,  # so that reading one line leaves the next for `select` to see
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # it would scribble over the dashboard
        start_new_session=True,  # the Ctrl-C that lands the swarm must leave the view running
    )
    assert process.stdout is not None
    report = {"error": "its process did not start; `cfswarm watch --web` shows why"}
    with suppress(ValueError):
        if select.select([process.stdout], [], [], _LONGEST_START)[0]:
            report = json.loads(process.stdout.readline())
    if "url" not in report:
        _end(process, patience=0.0)
        raise InputError(f"cannot show the 3D view: {report['error']}")
    return Viewer(process, report["url"])


def _end(process: "subprocess.Popen[bytes]", patience: float) -> None:
    try:
        process.wait(patience)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    if process.stdout is not None:
        process.stdout.close()


def _serve(flight_id: str) -> None:
    from cfswarm.cli.view.player import LiveView
    from cfswarm.flight.remote.client import Client, NoAnswer
    from cfswarm.flight.remote.watch import Watch

    parent = sys.stdout

    def announce_browser(view: LiveView) -> None:
        while not view.has_browser:
            time.sleep(0.1)
        with suppress(OSError):
            print(file=parent, flush=True)

    try:
        with redirect_stdout(sys.stderr), closing(Client(flight_id)) as client:
            watched = Watch(client)
            with closing(LiveView(watched.header.mission)) as view:
                print(json.dumps({"url": view.url}), file=parent, flush=True)
                threading.Thread(target=announce_browser, args=[view], daemon=True).start()
                for tick in watched.ticks(notice=print):
                    view.show(tick)
    except (InputError, NoAnswer) as error:
        print(json.dumps({"error": str(error)}), flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
