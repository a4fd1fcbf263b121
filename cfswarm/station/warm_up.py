"""Compiles the step before any motor turns."""

import numpy as np

from cfswarm.backends.protocol import Connection, Observation, PoseFrame, Telemetry
from cfswarm.control.constraints import Rows
from cfswarm.control.qp import Solver
from cfswarm.mission.schema import Mission
from cfswarm.station.records import StepInput
from cfswarm.station.step import Station


def warm_up(mission: Mission, connection: Connection) -> None:
    """Seconds the first time on a machine; after that Numba reads its cache."""
    count, bodies = len(mission.drones), len(mission.bodies)
    frame = PoseFrame(0.0, np.zeros((bodies, 3)), np.tile([0.0, 0.0, 0.0, 1.0], (bodies, 1)))
    zeros, up = np.zeros(count), np.ones(count, dtype=bool)
    telemetry = Telemetry(zeros, zeros, np.full(count, -1), np.zeros((count, 2)), up)
    Station(mission, connection).step(StepInput(Observation(0.0, [frame], telemetry)))

    # A row that no input can meet takes the solver down all of its paths.
    rows = Rows(
        np.array([[0, 1]], dtype=np.int64), np.ones((1, 2, 1)), np.full(1, 9.0), np.zeros(1)
    )
    nothing = np.zeros((2, 1))
    Solver(np.ones(2), 1, 0, 1e-3, 25).solve(rows, nothing, nothing, nothing + 1)
