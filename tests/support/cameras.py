"""The simulator's cameras on drones that stand still, alone or behind one of their servers."""

import selectors
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.backends.tracking.sources import load_source
from cfswarm.backends.tracking.sources.records import StreamRequest
from cfswarm.mission.files.load import mission_from_dict
from cfswarm_sim.cameras import Cameras
from cfswarm_sim.emulator.mocap import mocap_server

PATTERN = [[0, 0, 0.022], [-0.042, 0.042, 0], [-0.042, -0.042, 0], [0.042, -0.042, 0]]
BODY, ONBOARD = {}, {"tracking": "onboard"}
DOT = {"tracking": "markers", "markers": [[0.02, 0, 0.01]]}
FOUR = {"tracking": "markers", "markers": PATTERN}
TURN = Rotation.from_euler("xyz", [10, -20, 70], degrees=True)  # of every drone


def lab_of(*drones, mocap=None, **sim):
    """Drones cf1, cf2, ... at x = 0, 1, ..., with these keys."""
    return {
        "arena": {"min": [-1, -1, 0], "max": [9, 2, 2]},
        "mocap": {"type": "optitrack", **(mocap or {})},
        "drones": {
            f"cf{i + 1}": {"airframe": "cf21plus", "start": [i, 0.5, 0.05], **keys}
            for i, keys in enumerate(drones)
        },
        "sim": {"ideal": True, **sim},
    }


class StillLab:
    def __init__(self, data):
        self.data, self.mission = data, mission_from_dict(data)
        self.cameras = Cameras(self.mission, np.random.default_rng(0))
        self.cameras.set_faults(list(self.mission.sim.faults))
        self.starts = np.array([drone.start for drone in self.mission.drones.values()])

    def frames(self, until):
        times, poses = self.cameras.exposures(until)
        poses[:, : len(self.starts), :3] += self.starts
        poses[:, : len(self.starts), 3:] = TURN.as_quat()
        self.cameras.queue_frames(times, poses)
        return self.cameras.deliver(until)


@contextmanager
def served(lab):
    """Yields the `mocap` section that reaches the lab, which is a `StillLab` or its data."""
    lab, closing_down = StillLab(lab) if isinstance(lab, dict) else lab, threading.Event()
    with (
        selectors.SelectSelector() as selector,
        closing(mocap_server(lab.cameras, lab.mission.sim, selector)) as server,
    ):

        def serve(origin):
            while not closing_down.is_set():
                for key, _ in selector.select(0.002):
                    key.data(time.monotonic() - origin)
                for frame in lab.frames(now := time.monotonic() - origin):
                    server.publish(frame, now)

        thread = threading.Thread(target=serve, args=(time.monotonic(),), daemon=True)
        thread.start()
        try:
            overrides = [f"mocap.{key}={value}" for key, value in server.mocap_section.items()]
            yield mission_from_dict(lab.data, overrides=overrides).mocap
        finally:
            closing_down.set()
            thread.join()


@contextmanager
def streaming(kind, hostname="127.0.0.1", **options):
    """Yields a function that gives the source's next frame, or fails if none comes."""
    frames = load_source(kind)(StreamRequest(hostname, options, wants_markers=True))

    def next_frame(until=lambda frame: True):
        outcome = []

        def read():
            try:
                outcome.append(next(filter(until, frames)))
            except Exception as error:
                outcome.append(error)

        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        reader.join(20)
        assert outcome, "no frame came"
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]

    yield next_frame
    frames.close()


def ordered(points):
    return np.array(sorted(np.round(points, 5).tolist())).reshape(-1, 3)
