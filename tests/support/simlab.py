"""Small missions for the simulator tests, and a plain pilot that is not the product's."""

from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.backend import SimBackend

CHECKOUT = Path(__file__).parents[2]


def airframe(name):
    text = (CHECKOUT / "firmware_params" / f"{name}.yaml").read_text()
    return Airframe.model_validate(YAML(typ="safe").load(text))


def lab_mission(
    airframes=("cf21plus",), mocap=None, rate=100, radio=None, obstacles=(), start=(0, 0, 0), **sim
):
    """Drones cf1, cf2, ... in a row along y, 2 m apart."""
    frames = {name: airframe(name) for name in set(airframes)}
    drones = {
        f"cf{i + 1}": {"airframe": frames[name], "start": (start[0], start[1] + 2 * i, start[2])}
        for i, name in enumerate(airframes)
    }
    return Mission.model_validate(
        {
            "name": "test",
            "arena": {"min": (-3, -3, 0), "max": (3, 2 * len(drones) + 3, 3)},
            "mocap": mocap and {"type": "optitrack", **mocap},
            "control": {"rate": rate},
            "radio": radio or {},
            "drones": drones,
            "obstacles": obstacles,
            "steps": (),
            "sim": sim,
        }
    )


class Bench:
    """A connected `SimBackend`, flown on its true state."""

    def __init__(self, *airframes, seed=0, **settings):
        self.mission = lab_mission(airframes or ("cf21plus",), **settings)
        self.backend = SimBackend(self.mission, seed)
        self.connection = self.backend.connect()
        self.lab, self.drones = self.backend.lab, self.backend.lab.drones
        self.weight = np.array([d.airframe.mass * 9.81 for d in self.mission.drones.values()])
        self.seen = self.backend.observe()
        self.goal = self.seen.truth.position + np.array([0, 0, 1])

    def lift(self, height):
        self.drones["z"], self.drones["on_floor"] = height, False
        self.drones["motor"] = self.weight[:, None] / 4

    def run(self, seconds, pilot):
        history = []
        for _ in range(round(seconds * self.mission.control.rate)):
            self.backend.send(pilot())
            self.seen = self.backend.observe()
            history.append(self.seen)
        return history

    def setpoints(self, lift=0.0, roll=0.0, pitch=0.0, yaw_rate=0.0, arm=True):
        """`lift` is thrust over nominal weight."""
        out = Setpoints.idle(len(self.weight))
        out.roll[:], out.pitch[:], out.yaw_rate[:], out.arm[:] = roll, pitch, yaw_rate, arm
        out.thrust[:] = lift * self.weight
        out.last_known[:, 0], out.last_known[:, 6] = self.weight, self.seen.truth.position[:, 2]
        return out

    def hold(self, seconds, **command):
        return self.run(seconds, lambda: self.setpoints(**command))

    def fly(self, seconds):
        """Toward `goal`, by a PD law."""

        def pilot():
            truth = self.seen.truth
            x, y, z = (4 * (self.goal - truth.position) - 3.5 * truth.velocity).T / 9.81
            cos, sin = np.cos(self.drones["yaw"]), np.sin(self.drones["yaw"])
            roll, pitch = np.clip([x * sin - y * cos, x * cos + y * sin], -0.4, 0.4)
            return self.setpoints(np.clip(1 + z, 0.5, 1.35), roll, pitch)

        return self.run(seconds, pilot)


def frames_of(history):
    return [frame for seen in history for frame in seen.frames]
