"""A third-party backend: fly a mission on RotorPy's Crazyflie, a plant that cfswarm did not write.

    pip install rotorpy
    python examples/rotorpy_backend.py missions/exchange.yaml

The vehicle, its attitude controller and the floor are RotorPy's (Folk, Paulos and Kumar), with
its own parameters: lighter than the airframe file says, and slower to tilt. This file adds only
motion capture with noise and delay, and a delay on the setpoints.
"""

import sys
from copy import deepcopy

import numpy as np
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from cfswarm import (
    Connection,
    DroneInfo,
    Mission,
    Observation,
    PoseFrame,
    Setpoints,
    Truth,
    fly,
    load_mission,
)

POSITION_NOISE = 0.0003  # m
ATTITUDE_NOISE = 0.003  # rad
LONGEST_STEP = 0.01  # s; RotorPy runs its attitude controller once a step


class RotorPyBackend:
    """Has the methods of `cfswarm.Backend`. Poses and setpoints are each one period late."""

    simulated = True

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        count = len(mission.drones)
        self.rng = np.random.default_rng(seed)
        self.time, self.period = 0.0, 1 / mission.control.rate
        self.steps = int(np.ceil(self.period / LONGEST_STEP))
        self.vehicle = Multirotor(
            quad_params,
            control_abstraction="cmd_ctatt",
            enable_ground=True,
            integrator_kwargs={"method": "RK23", "first_step": self.period / self.steps},
        )
        self.states = [
            {
                "x": np.array(drone.start, dtype=float),
                "v": np.zeros(3),
                "q": np.array([0.0, 0.0, 0.0, 1.0]),
                "w": np.zeros(3),
                "wind": np.zeros(3),
                "rotor_speeds": np.zeros(4),
            }
            for drone in mission.drones.values()
        ]
        self.acting = self.newest = Setpoints.idle(count)
        self.heading, self.impact_speed = np.zeros((2, count))
        self.stopped = np.zeros(count, dtype=bool)

    def connect(self) -> Connection:
        return Connection((DroneInfo(device="RotorPy"),) * len(self.states))

    def send(self, setpoints: Setpoints) -> None:
        self.stopped |= setpoints.stop
        self.newest = deepcopy(setpoints)

    def observe(self) -> Observation:
        position, attitude = self.column("x"), Rotation.from_quat(self.column("q"))
        position += self.rng.normal(0, POSITION_NOISE, position.shape)
        attitude *= Rotation.from_rotvec(self.rng.normal(0, ATTITUDE_NOISE, position.shape))
        self.advance()
        frame = PoseFrame(self.time, position, attitude.as_quat())
        truth = Truth(self.column("x"), self.column("v"), self.impact_speed.copy())
        return Observation(self.time, [frame], truth=truth)

    def close(self) -> None:
        """Nothing to release."""

    def column(self, key: str) -> np.ndarray:
        return np.array([state[key] for state in self.states])

    def advance(self) -> None:
        now, self.acting = self.acting, self.newest
        self.heading += now.yaw_rate * self.period
        wanted = Rotation.from_euler("ZYX", np.column_stack([self.heading, now.pitch, now.roll]))
        thrust = np.where(self.stopped, 0.0, now.thrust)
        for i, quaternion in enumerate(wanted.as_quat()):
            for _ in range(self.steps):
                before = self.states[i]
                command = {
                    "cmd_thrust": thrust[i],
                    "cmd_q": quaternion if thrust[i] else before["q"],
                }
                self.states[i] = self.vehicle.step(before, command, self.period / self.steps)
                if self.states[i]["x"][2] <= 0:
                    self.impact_speed[i] = max(self.impact_speed[i], -before["v"][2])
        self.time += self.period


if __name__ == "__main__":
    mission = load_mission(sys.argv[1] if len(sys.argv) > 1 else "missions/exchange.yaml")
    summary = fly(mission, backend=RotorPyBackend(mission))
    print(f"{summary.outcome} in {summary.duration_s:.1f} s; the log is {summary.log}")
    print("min separation:", summary.min_separation, "goal error, m:", summary.goal_error_m)
    sys.exit(0 if summary.outcome == "completed" else 4)
