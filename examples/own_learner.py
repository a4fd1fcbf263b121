"""A scikit-learn regressor as each drone's learner, beside no learning at all."""

from pathlib import Path

from sklearn.linear_model import Ridge

import cfswarm

MISSION = Path(__file__).parent.parent / "missions" / "exchange.yaml"

# It maps position and velocity, (samples, 6), to the disturbance, (samples, 3) m/s^2.
# From the command line: --learner examples/own_learner.py:ridge
ridge = Ridge(alpha=2)

if __name__ == "__main__":
    for learner in (ridge, "none"):
        summary = cfswarm.fly(MISSION, backend="sim", learner=learner, log=False)
        figures = f"{summary.duration_s:.1f} s, {summary.gp_coverage:.1%} of errors in the bound"
        print(f"{summary.outcome} with {learner}: {figures}")
