"""The dual ascent and OSQP against each other, on the problems of a crowded flight."""

import numpy as np
import osqp
import pytest
from scipy import sparse
from scipy.optimize import linprog
from support.flights import assert_arrived, flown

from benchmarks import scenarios, tightness
from cfswarm.autopilot.tuning import TUNING as ALL
from cfswarm.control.safety.ascent import ascend
from cfswarm.control.safety.bodies import nearest_inputs
from cfswarm.control.safety.solver import ForceSolver, polygons
from cfswarm.control.safety.tuning import SAFETY
from cfswarm.core.tuning import packed
from cfswarm.flight.user.code import UserCode

TUNING = SAFETY.solver


def crowded():
    """24 drones under each hostile controller in turn: the summary, and each problem and answer."""
    recorded, solve = [], ForceSolver.solve

    def record(solver, *problem):
        recorded.append((problem, solve(solver, *problem)))
        return recorded[-1][1]

    def controller(state):
        return tightness.HOSTILE[min(int(state.time / 3), 2)](state)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ForceSolver, "solve", record)
        summary, _ = flown(tightness.crowd(9), code=UserCode(controller))
    return summary, [each for each in recorded if len(each[0][0].ids) > 15]


def converges(rows, ids, drones, wanted):
    return ascend(rows, drones, wanted, np.zeros(ids), 0.0, packed(TUNING.ascent))[3]


def best_slack(rows, drones):
    """The most by which some input exceeds every row, by linear programming."""
    count, limits = len(drones), polygons(drones, drones["neutral"], 64)
    matrix = np.zeros((len(rows.ids), count, 3))
    np.put_along_axis(matrix, rows.drones[..., None], rows.weights, axis=1)
    slabs, ones = sparse.block_diag(limits.normals), np.ones((len(matrix), 1))
    left = sparse.bmat([[-matrix.reshape(len(ones), -1), ones], [slabs, None], [-slabs, None]])
    right = np.concatenate([-rows.lower, limits.high.ravel(), -limits.low.ravel()])
    return -linprog([0] * 3 * count + [-1], left, right, bounds=(None, None)).fun


def check_a_crowd_stays_apart(summary, recorded):
    assert summary.outcome == "completed" and 1 <= summary.min_separation < 1.5
    for (_, _, drones, _), answer in recorded:
        np.testing.assert_allclose(nearest_inputs(drones, answer.u), answer.u, atol=1e-6)


def check_both_solvers_agree(recorded):
    problems = [problem for problem, answer in recorded[::12] if answer.feasible]
    plain = [problem for problem in problems if converges(*problem)]
    assert len(plain) > 20 and len(problems) - len(plain) > 5
    for problem in problems:
        auto, only = (ForceSolver(mode, TUNING).solve(*problem) for mode in (False, True))
        # OSQP's polygon lacks up to 1 % of a disc, and a drone at the rim slides along its side.
        costs = [((each.u - problem[3]) ** 2).sum() for each in (auto, only)]
        assert costs[1] == pytest.approx(costs[0], rel=0.03, abs=0.1)
        half_a_side = problem[2]["sideways"].max() * np.sin(np.pi / TUNING.sides)
        assert np.linalg.norm(auto.u - only.u, axis=1).max() < half_a_side


def check_only_true_conflicts_are_called_infeasible(recorded):
    refused = [problem for problem, answer in recorded if not answer.feasible]
    assert refused and all(best_slack(rows, drones) < 0.1 for rows, _, drones, _ in refused[::3])


def test_a_hostile_crowd_stays_apart_and_the_solvers_agree_on_its_problems():
    summary, recorded = crowded()
    check_a_crowd_stays_apart(summary, recorded)
    check_both_solvers_agree(recorded)
    check_only_true_conflicts_are_called_infeasible(recorded)


@pytest.mark.parametrize(("solver", "sweeps"), [("auto", 150), ("auto", 0), ("osqp", 150)])
def test_osqp_solves_every_tick_if_asked_to_or_if_the_ascent_never_converges(
    solver, sweeps, monkeypatch
):
    iterations, solve = [], osqp.OSQP.solve

    def counted(self, **options):
        result = solve(self, **options)
        iterations.append(result.info.iter)
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", counted)
    ascent = TUNING.ascent._replace(sweeps=sweeps)
    tuning = ALL._replace(safety=SAFETY._replace(solver=TUNING._replace(ascent=ascent)))
    mission = scenarios.line_reversal(2, overrides=[f"safety.solver={solver}"])
    summary, ticks = flown(mission, tuning=tuning)
    assert_arrived(summary)
    assert summary.qp_feasible == 1
    if solver == "auto" and sweeps:
        assert not iterations
    else:
        assert len(iterations) >= len(ticks) and max(iterations) <= TUNING.osqp.most_iterations
