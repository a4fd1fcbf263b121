"""A tracking MPC on OSQP, which looks a second ahead along each drone's path."""

from pathlib import Path

import numpy as np
import osqp
from scipy import sparse

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "follow.yaml"
TIMES = 0.1 * np.arange(1, 11)  # s, the ends of the horizon's steps
EFFORT = 0.003  # s^4, the weight of an acceleration against an error
MOST = 3.0  # m/s^2 along each axis


class Mpc:
    """Each axis of each drone is a double integrator, since cfswarm cancels the disturbance."""

    def __init__(self) -> None:
        lead = TIMES[:, None] - TIMES + TIMES[0] / 2
        self.effect = TIMES[0] * lead.clip(min=0)  # of each step's input on each later position
        self.solver: osqp.OSQP | None = None

    def __call__(self, state: cfswarm.SwarmState) -> cfswarm.Command:
        coasting = state.position + TIMES[:, None, None] * state.velocity
        miss = (coasting - state.reference(TIMES)).reshape(len(TIMES), -1).T
        linear = (miss @ self.effect - EFFORT * state.goal_acceleration.reshape(-1, 1)).ravel()
        if self.solver is None:
            block = self.effect.T @ self.effect + EFFORT * np.eye(len(TIMES))
            cost = sparse.block_diag([block] * len(miss), format="csc")
            inputs, limit = sparse.identity(len(linear), format="csc"), np.full(len(linear), MOST)
            self.solver = osqp.OSQP()
            self.solver.setup(cost, linear, inputs, -limit, limit, eps_abs=1e-5, verbose=False)
        self.solver.update(q=linear)
        result = self.solver.solve(raise_error=True)
        first = result.x[:: len(TIMES)].reshape(-1, 3)
        return cfswarm.Command(acceleration=first, signals={"iterations": result.info.iter})


if __name__ == "__main__":
    summary = cfswarm.fly(MISSION, controller=Mpc())
    print(summary.outcome, f"goal error {summary.goal_error_m:.3f} m")
