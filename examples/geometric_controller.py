"""A geometric controller, which commands thrust and attitude, and logs its Lyapunov function.

It is the position loop of Lee, Leok and McClamroch (2010). The firmware closes the attitude loop.
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "follow.yaml"
KP, KV = 6.0, 4.5  # 1/s^2 and 1/s


def geometric(state: cfswarm.SwarmState) -> cfswarm.Command:
    error, rate = state.position - state.goal, state.velocity - state.goal_velocity
    wanted = state.goal_acceleration - KP * error.clip(-0.5, 0.5) - KV * rate
    force = state.mass[:, None] * (wanted - state.disturbance + [0, 0, 9.81])
    up = force / np.linalg.norm(force, axis=1, keepdims=True)
    left = np.cross(up, [1, 0, 0])  # the nose faces +x
    left /= np.linalg.norm(left, axis=1, keepdims=True)
    return cfswarm.Command(
        thrust=(force * Rotation.from_quat(state.attitude).apply([0, 0, 1])).sum(axis=1),
        attitude=Rotation.from_matrix(np.stack([np.cross(left, up), left, up], axis=2)).as_quat(),
        signals={"V": (KP * error**2 + rate**2).sum(axis=1) / 2},
    )


if __name__ == "__main__":
    summary = cfswarm.fly(MISSION, controller=geometric)
    log = cfswarm.read_log(summary.log)
    print(summary.outcome, f"median V {np.nanmedian(log.signals['V']):.4f}")
