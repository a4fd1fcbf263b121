"""Compiles the step before any motor turns."""

import numpy as np

from cfswarm.autopilot.records import StepInput
from cfswarm.autopilot.step import Autopilot
from cfswarm.control.safety.qp import Solver
from cfswarm.control.safety.rows import Rows
from cfswarm.core.observation import Connection, Observation, PoseFrame, Telemetry
from cfswarm.mission.schema.mission import Mission


def warm_up(mission: Mission, connection: Connection) -> None:
    """Seconds the first time on a machine; after that Numba reads its cache."""
    count, bodies = len(mission.drones), len(mission.bodies)
    frame = PoseFrame(0.0, np.zeros((bodies, 3)), np.tile([0.0, 0.0, 0.0, 1.0], (bodies, 1)))
    zeros, up = np.zeros(count), np.ones(count, dtype=bool)
    telemetry = Telemetry(zeros, zeros, np.full(count, -1), np.zeros((count, 2)), up)
    Autopilot(mission, connection).step(StepInput(Observation(0.0, [frame], telemetry)))

    # A row that no input can meet takes the solver down all of its paths.
    rows = Rows(
        np.array([[0, 1]], dtype=np.int64), np.ones((1, 2, 1)), np.full(1, 9.0), np.zeros(1)
    )
    nothing = np.zeros((2, 1))
    Solver(np.ones(2), 1, 0, 1e-3, 25).solve(rows, nothing, nothing, nothing + 1)
