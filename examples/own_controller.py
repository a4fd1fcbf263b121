"""Your own nominal controller, behind cfswarm's learner, safety filter and failsafes."""

from pathlib import Path

import numpy as np

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "exchange.yaml"


def swirl(state: cfswarm.SwarmState) -> np.ndarray:
    """Head for the goal on a curve, blind to the others. Returns accelerations, m/s^2."""
    error = state.goal - state.position
    distance = np.linalg.norm(error, axis=1, keepdims=True)
    sideways = np.cross(error, [0, 0, 1]) * np.minimum(distance, 1) * 0.3
    wanted_velocity = 1.5 * (error + sideways) / np.maximum(1.5 * distance, 1)
    return 4.0 * (wanted_velocity - state.velocity)


summary = cfswarm.fly(MISSION, backend="sim", controller=swirl)
print(summary.outcome, f"closest pair {summary.min_separation:.2f} separations")
