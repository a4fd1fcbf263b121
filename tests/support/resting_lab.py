"""A lab at rest that owes nothing to the simulator: tests set its fields to break it."""

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.core.frames import to_world
from cfswarm.core.observation import (
    Connection,
    DroneInfo,
    Observation,
    PoseFrame,
    Supervisor,
    Telemetry,
)
from cfswarm.flight.preflight import run_preflight
from cfswarm.mission.files.load import mission_from_dict

RING = [(1.3 * np.cos(a), 1.3 * np.sin(a), 0.0) for a in np.arange(6) * np.pi / 3]


class RestingLab:
    """The drones stand up to `offset` m off their starts, at any heading, with tilted markers."""

    simulated = False

    def __init__(self, starts=RING, seed=0, offset=0.2, mocap=None, uri=None, **sections):
        drones = {
            f"cf{i + 1}": {
                "uri": uri or f"udp://127.0.0.1:{20000 + i}",
                "airframe": "cf21plus",
                "start": [float(value) for value in start],
            }
            for i, start in enumerate(starts)
        }
        self.mission = mission_from_dict(
            {
                "arena": {"min": [-3, -3, 0], "max": [3, 3, 2.4]},
                "mocap": {"type": "optitrack", **(mocap or {})},
                "drones": drones,
                "steps": [{"takeoff": {"height": 1.0}}, "land"],
                **sections,
            }
        )
        count, random = len(starts), np.random.default_rng(seed)
        self.random = random
        away, toward = random.uniform(0, offset, count), random.uniform(-np.pi, np.pi, count)
        height = random.uniform(0.02, 0.1, count)
        self.position = np.column_stack([away * np.cos(toward), away * np.sin(toward), height])
        self.position += starts
        self.angles = random.uniform(-1, 1, (count, 3)) * (2, 2, 180)  # roll, pitch, yaw, degrees
        self.own_tilt = np.radians(random.uniform(-1, 1, (count, 2)))
        self.noise, self.noise_deg = 0.0005, 0.3
        self.rate, self.burst = 100.0, 1
        self.y_up, self.units, self.order = False, 1.0, [0, 1, 2, 3]
        self.names = tuple(drones)
        self.battery = np.full(count, 4.1)
        self.supervisor = np.full(count, int(Supervisor.CAN_ARM))
        self.report_age, self.link_up = np.zeros(count), np.ones(count, bool)
        self.has_telemetry = True
        self.connection = Connection((DroneInfo(),) * count)
        self.corrupt = lambda frame: None  # changes a frame in place; False drops it
        self.time, self.frames, self.sent = 0.0, 0, []

    def preflight(self):
        return run_preflight(self.mission, self)

    def refusals(self):
        return [finding for finding in self.preflight().findings if not finding.warning]

    def refusal(self):
        """The only one, as a line of text."""
        (finding,) = self.refusals()
        return f"{finding.drone}: {finding.cause} {finding.mend}"

    def connect(self):
        return self.connection

    def observe(self):
        self.time += 1 / self.mission.control.rate
        frames = []
        while self.frames + self.burst <= self.time * self.rate + 1e-6:
            self.frames += self.burst
            frames += [self._frame() for _ in range(self.burst)]
        frames = [frame for frame in frames if self.corrupt(frame) is not False]
        arrival = self.time - self.report_age
        telemetry = Telemetry(arrival, self.battery, self.supervisor, self.own_tilt, self.link_up)
        return Observation(
            self.time, frames, telemetry if self.has_telemetry else None, stream_names=self.names
        )

    def send(self, setpoints):
        self.sent.append(setpoints)

    def _frame(self):
        shake = self.random.standard_normal((2, *self.position.shape))
        position = (self.position + self.noise * shake[0]) * self.units
        angles = self.angles + self.noise_deg * shake[1]
        quaternion = Rotation.from_euler("xyz", angles, degrees=True).as_quat()
        if self.y_up:
            position = position[:, [0, 2, 1]] * (1, 1, -1)
            quaternion = quaternion[:, [0, 2, 1, 3]] * (1, 1, -1, 1)
        pose = to_world(position, quaternion[:, self.order], self.mission.mocap)
        return PoseFrame(self.time, *pose)
