from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from support.learning import circle, drag_and_offset, drive, drone, learner_of

from cfswarm.control.learning.learner import Validation, fit
from cfswarm.control.learning.messages import TIME
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.control.learning.tuning import LearnerTuning, WindowTuning
from cfswarm.core.state import PoseSample

DEFAULTS = LearnerSettings()
STEADY = np.array([0.2, 0.0, -0.5])


def steady(*_):
    return STEADY


def downwash(t, position, velocity):
    return drag_and_offset(t, position, velocity) + np.array([0, 0, -2.5 * (6 <= t < 7)])


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_before_any_sample_the_mean_is_zero_and_the_bound_is_the_prior():
    run = drive([drone(), drone(2.0, kind="paper")], 0.19)
    assert not run.ready.any() and not run.mean.any() and np.isnan(run.error).all()
    np.testing.assert_allclose(run.bound, np.tile([DEFAULTS.prior_bound, 2.0 / 2.0], (19, 1)))


@pytest.mark.parametrize(("rate", "mocap"), [(25, 50), (100, 50), (100, 120), (500, 360)])
def test_it_learns_drag_at_any_rate(rate, mocap):
    run = drive([drone()], 8, rate=rate, mocap=mocap, noise=3e-4)
    assert rms(run.miss[run.time > 5]) < 0.06
    assert (run.miss <= run.bound).all() and not (run.error > run.predicted_bound).any()
    assert run.bound[-1] < 0.8


def test_the_drag_is_the_calibrated_prior_and_not_the_papers():
    run = drive([drone(), drone(1.3, kind="paper")], 0.1, speed=2.0, drags=[0.4, 0.4, 0.5])
    np.testing.assert_allclose(run.mean[-1], [-0.4 * circle(0.09, 2.0)[1], np.zeros(3)])


@pytest.mark.parametrize("believed", [0.2, 0.4, 0.8])
def test_a_wrong_drag_is_learned_and_covered_meanwhile(believed):
    run = drive([drone()], 6, speed=3.0, noise=3e-4, drags=believed)
    assert rms(run.miss[run.time > 4]) < 0.1
    assert not run.exceeded[run.time > 0.5].any()


@pytest.mark.parametrize("axis", [0, 2])
def test_a_push_exceeds_and_widens_only_the_bound_of_its_own_part(axis):
    run = drive([drone()], 4, lambda t, *_: 1.2 * np.eye(3)[axis] * (t >= 3), speed=0.1)
    before, after = run.split_bound[299, 0], run.split_bound[340, 0]
    pushed, other = (0, 1) if axis == 0 else (1, 0)
    assert run.exceeded[300:330].any() and not run.exceeded[:300].any()
    assert after[pushed] > 1.2 and after[other] == pytest.approx(before[other], abs=0.01)


def test_the_filters_allowance_is_a_cylinder_or_without_parts_a_ball():
    parts = np.array([[0.9, 0.45], [0.1, 0.6], [1.1, 0.0], [np.nan, np.nan]])
    ball = Validation(np.hypot(*parts.T), np.ones(4), None, ())
    cylinder = ball._replace(split_error=parts, split_bound=np.tile([1.0, 0.5], (4, 1)))
    assert ball.exceeded.tolist() == [True, False, True, False]
    assert cylinder.exceeded.tolist() == [False, True, True, False]


def test_both_parts_get_the_papers_bound():
    run = drive([drone(1.3, kind="paper")], 2)
    np.testing.assert_array_equal(run.split_bound, np.dstack([run.bound] * 2))


@pytest.mark.parametrize("length", [0.05, 1.5])
def test_the_tangent_stays_near_the_gp(length):
    def rippled(t, position, velocity):
        return 0.2 * np.sin(position) - 0.4 * velocity

    exact, near = (
        drive([drone(length_scale=length)], 5, rippled, speed=2.0, tuning=tuning)
        for tuning in (LearnerTuning(tangent_reach=0), LearnerTuning())
    )
    assert np.abs(near.mean - exact.mean).max() < 0.01


def test_a_crowd_samples_in_turns_and_misses_no_excess():
    crowd = LearnerTuning(window=WindowTuning(crowd=2))
    each, turns = (
        drive([drone()] * 2, 6.6, downwash, noise=3e-4, **options)
        for options in ({}, {"tuning": crowd})
    )
    assert (np.isfinite(turns.error[30:]).sum(axis=1) == 1).all()
    assert rms(turns.miss[100:]) < 1.05 * rms(each.miss[100:])
    assert turns.exceeded.sum() >= 0.9 * each.exceeded.sum() > 0
    slow = drive([drone()] * 2, 1, rate=50, tuning=crowd)
    assert np.isfinite(slow.error[15:]).all()


def test_a_full_gp_is_refitted_less_often():
    run = drive([drone(sample_period=0.02)], 13, rate=50, mocap=50)
    waits = np.diff([run.time[tick] for tick, _ in run.requests])
    full = np.array([len(request.samples) == 300 for _, request in run.requests[:-1]])
    assert full.any()
    np.testing.assert_allclose(waits, np.where(full, 3.0, 1.0), atol=0.03)


def test_exact_poses_give_exact_samples():
    run = drive([drone(1.3, kind="paper")], 2, speed=2.0)
    middle = [drag_and_offset(0, *circle(t - 0.1, 2.0)[:2]) for t in run.time[20:]]
    assert 1.3 * np.abs(run.residual[20:, 0] - middle).max() < 0.003


@pytest.mark.parametrize(("rate", "mocap"), [(100, 100), (100, 120), (100, 360), (25, 50)])
def test_jittering_stamps_do_not_become_a_disturbance(rate, mocap):
    run = drive([drone()], 4, steady, rate=rate, mocap=mocap, speed=2, noise=3e-4, jitter=0.003)
    # Taken at their word, these stamps would give 0.9 m/s^2 or more.
    assert rms(np.linalg.norm(run.residual - STEADY, axis=2)) < 0.2


def test_downwash_is_followed_and_the_bound_rises_and_returns():
    run = drive([drone()], 11, downwash, noise=3e-4)
    assert run.miss[640:700].max() < 0.3 and run.miss[750:].max() < 0.3
    assert run.bound[620] > 2.5 and run.bound.max() <= DEFAULTS.max_bound
    assert run.bound[1000:].max() < run.bound[590] + 0.2


def test_a_sample_is_judged_by_nothing_from_inside_its_window():
    run = drive([drone()], 6.5, downwash)
    # The window that ends at 6.2 s is wholly in the downwash, and nothing before it saw any.
    assert run.error[620] == pytest.approx(2.5, abs=0.03)
    assert run.predicted_bound[620] == pytest.approx(run.bound[600], abs=0.02)
    for tick, request in run.requests:
        assert request.samples[:, TIME].max() <= run.time[tick] - DEFAULTS.window + 1e-3


def test_a_refit_makes_no_jump():
    run = drive([drone()], 6)
    assert len(run.requests) >= 5
    steps = np.linalg.norm(np.diff(run.mean[:, 0], axis=0), axis=1)
    assert max(steps[tick : tick + 2].max() for tick, _ in run.requests) < 0.01


def test_no_window_spans_a_pause_and_the_bound_grows_meanwhile():
    def pushed(t, *_):
        return STEADY + 9.0 * (4 <= t < 6)

    run = drive([drone()], 8, pushed, learn=lambda t: not 4 <= t < 6)
    assert np.isnan(run.error[400:620]).all() and np.isfinite(run.error[620:]).all()
    np.testing.assert_allclose(run.residual[620:, 0], np.tile(STEADY, (180, 1)), atol=0.01)
    assert run.bound[399] < 0.8 and run.bound[599] == pytest.approx(DEFAULTS.prior_bound)


def test_wild_input_leaves_the_learner_sound():
    learner, random = learner_of([drone(), drone(1.3, kind="paper")]), np.random.default_rng(0)
    refits = []
    for tick in range(1500):
        now = tick / 100
        inputs = [np.full(2, now), np.ones((2, 3)), np.zeros((2, 3)), np.tile(-STEADY, (2, 1))]
        if tick % 30 == 0 and 0 < tick < 600:
            kind = tick // 30 % 4
            inputs[kind][:] = random.choice([np.nan, np.inf, -1.0, 3.0 if kind else 0.0])
        stamp, position, velocity, modelled = inputs
        learner.adopt(refits)
        refits = [
            fit(r)
            for r in learner.observe(
                now, PoseSample(stamp, position, modelled, np.ones(2, bool), np.zeros(2))
            ).requests
        ]
        found = learner.predict(position, velocity)
        assert np.isfinite(found.mean).all() and np.isfinite(found.bound).all()
        assert np.linalg.norm(found.mean[0]) < 10
    np.testing.assert_allclose(found.mean[0], STEADY, atol=0.02)


def test_requests_take_turns_and_wait_for_their_answer():
    run = drive([drone()] * 6, 6, fit_ticks=150)
    ticks = [tick for tick, _ in run.requests]
    assert len(set(ticks)) == len(ticks)
    for index in range(6):
        own = [(tick, r.serial) for tick, r in run.requests if r.drone == index]
        assert [serial for _, serial in own] == [1, 2, 3, 4]
        assert np.diff([tick for tick, _ in own]).min() >= 150


def test_a_fit_that_nobody_asked_for_is_ignored():
    run = drive([drone()], 3, fitter=lambda request: replace(fit(request), serial=99))
    assert run.learner.sample_counts == [0] and len(run.requests) == 1
    assert run.miss[-1] < 0.1  # the bias term carries on alone


def test_two_runs_agree_to_the_bit():
    first, second = (drive([drone()], 3, noise=3e-4, jitter=1e-3) for _ in range(2))
    np.testing.assert_array_equal(first.mean, second.mean)
    np.testing.assert_array_equal(first.bound, second.bound)


@pytest.mark.parametrize(("gain", "late_ticks"), [(0.7, 0), (1.3, 0), (0.8, 5), (1.25, 5)])
def test_feeding_the_mean_forward_is_stable_on_a_wrong_model(gain, late_ticks):
    learner, dt, refits = learner_of([drone()]), 0.01, []
    position, velocity, believed, real = np.zeros((4, 1, 3))
    sent, heights = [np.zeros((1, 3))] * 10, []
    for tick in range(1200):
        learner.adopt(refits)
        now = tick * dt
        score = learner.observe(
            now, PoseSample(np.array([now]), position, believed, np.array([True]), np.zeros(1))
        )
        refits = [fit(request) for request in score.requests]
        goal = [0.5, 0, 0.5] if now > 4 else 0
        sent.append(8 * (goal - position) - 5 * velocity - learner.predict(position, velocity).mean)
        believed += (sent[-2] - believed) * dt / 0.06
        real += (gain * sent[-2 - late_ticks] - real) * dt / 0.06
        velocity += (real + np.array([0.3, 0, -1.5])) * dt
        position += velocity * dt
        heights.append(position[0, 2])
    assert np.abs(np.array(heights[800:]) - 0.5).max() < 0.005
    assert max(heights) < 0.55


def test_settings_that_could_never_work_are_refused():
    for wrong in ({"min_samples": 20, "max_samples": 10}, {"window": 0.5}, {"prior_bound": 9}):
        with pytest.raises(ValidationError):
            LearnerSettings(**wrong)
    assert LearnerSettings(kind="paper", beta=4).beta == 4
