"""A lab of scripted peers and a pose feed on loopback, for tests of the real backend."""

import json
import os
import threading
import time
from contextlib import closing
from pathlib import Path

import psutil
import zmq

from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.files.load import mission_from_dict

HOVER = 0.312  # N


class Feed:
    """Publishes `bodies` in the pose feed's format at `rate`, until closed."""

    def __init__(self, rate=100):
        self.bodies = {"cf1": {"position": [1, 2, 0.03], "quaternion": [0, 0, 0, 1]}}
        self.junk = []  # sent before each frame
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        port = self._socket.bind_to_random_port("tcp://127.0.0.1")
        self.section = {"type": "zmq", "hostname": "127.0.0.1", "options": {"port": port}}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._publish, args=(rate,), daemon=True)
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _publish(self, rate):
        due = time.monotonic()
        while not self._closing.wait(max(due - time.monotonic(), 0)):
            due = max(due + 1 / rate, time.monotonic() - 0.05)
            for message in [*self.junk, json.dumps({"bodies": self.bodies}).encode()]:
                self._socket.send(message)


def lab_data(uris, mocap=None, **drone):
    """Drones cf1, cf2, ... at these uris, as a lab file would give them."""
    drones = {
        f"cf{i + 1}": {"uri": uri, "airframe": "cf21plus", "start": [i * 0.6, 0, 0], **drone}
        for i, uri in enumerate(uris)
    }
    return {"arena": {"min": [-3, -3, 0], "max": [9, 3, 2]}, "mocap": mocap, "drones": drones}


def mission_of(uris, mocap=None, rate=100, **drone):
    return mission_from_dict({**lab_data(uris, mocap, **drone), "control": {"rate": rate}})


def hovering(count, height=0.2, **fields):
    setpoints = Setpoints.idle(count)
    setpoints.thrust[:], setpoints.arm[:] = HOVER, True
    setpoints.last_known[:, 0], setpoints.last_known[:, 6] = HOVER, height
    for name, value in fields.items():
        getattr(setpoints, name)[:] = value
    return setpoints


def run_until(backend, setpoints, condition, limit=10.0):
    """Tick until `condition(observation)`, and return that observation."""
    give_up = time.monotonic() + limit
    while time.monotonic() < give_up:
        seen = backend.observe()
        if setpoints is not None:
            backend.send(setpoints)
        if condition(seen):
            return seen
    raise AssertionError(f"not within {limit} s; last saw {seen}")


def pids(backend):
    """Of the processes that a connected backend started: `mocap`, `link` and `standby`."""
    links = backend._links
    parts = {"mocap": backend._mocap, "link": links._link, "standby": links._standby}
    return {name: part.worker.pid for name, part in parts.items() if part}


def is_claimed(uri):
    """By another process."""
    from cfswarm.backends.firmware.links import Links  # loads cflib, which a station must not

    with closing(Links({uri: uri})) as links:
        return links[uri].in_use is not None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, limit=15.0):
    give_up = time.monotonic() + limit
    while not condition():
        assert time.monotonic() < give_up, f"not within {limit} s"
        time.sleep(0.02)


def customise_workers(monkeypatch, folder, **modules):
    """Put these modules first on the path of every process started from now on."""
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    paths = os.pathsep.join([str(folder), str(Path(__file__).parents[1])])
    monkeypatch.setenv("PYTHONPATH", paths, prepend=os.pathsep)


def radio_lab(uris):
    """Source for `sitecustomize`: a simulated dongle with these drones, or with None no dongle."""
    peers = f"[Dongle({{uri: Peer(padding=100) for uri in {uris!r}}})]" if uris else "[]"
    return (
        "from support.crtp_peer import Peer\n"
        "from support.dongle import Dongle, plug_in\n"
        f"plug_in({peers})\n"
    )
