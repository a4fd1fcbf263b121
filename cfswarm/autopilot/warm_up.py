"""Compiles the step before any motor turns."""

import numpy as np

from cfswarm.autopilot.records import NO_CODE, CodeNames, StepInput
from cfswarm.autopilot.step import Autopilot
from cfswarm.autopilot.tuning import TUNING, Tuning
from cfswarm.control.geometry import worst_distance
from cfswarm.core.events import FlightCommand
from cfswarm.core.observation import Connection, Observation, PoseFrame, Telemetry
from cfswarm.mission.schema.mission import Mission


def warm_up(
    mission: Mission, connection: Connection, tuning: Tuning = TUNING, code: CodeNames = NO_CODE
) -> None:
    """Seconds the first time on a machine; after that Numba reads its cache."""
    count, bodies = len(mission.drones), len(mission.bodies)
    frame = PoseFrame(0.0, np.zeros((bodies, 3)), np.tile([0.0, 0.0, 0.0, 1.0], (bodies, 1)))
    frame.markers = np.zeros((1, 3))
    zeros, up = np.zeros(count), np.ones(count, dtype=bool)
    telemetry = Telemetry(zeros, zeros, np.full(count, -1), np.zeros((count, 2)), up)
    # A landing reaches the kernels that a quiet tick does not.
    autopilot = Autopilot(mission, connection, code, tuning)
    for commands in ((), (FlightCommand("land"),)):
        autopilot.step(StepInput(Observation(0.0, [frame], telemetry), commands))
    worst_distance(frame.position[:count], frame.position[:count], up)
