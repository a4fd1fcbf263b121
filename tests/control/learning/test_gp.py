from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    ConstantKernel,
    DotProduct,
    Kernel,
    Matern,
    WhiteKernel,
)
from support.learning import drive, drone

from cfswarm.control.learning import gp
from cfswarm.control.learning.learner import Refit, RefitRequest, fit
from cfswarm.control.learning.messages import STATE, TARGET, TIME, Hyperparameters
from cfswarm.control.learning.regression import DisturbanceKernel, likeliest, regress
from cfswarm.flightlog.jsonform import from_frames, to_frames

VALUES = Hyperparameters(0.3, 1.4, 0.25, 0.05, 0.02, 0.8, 0.01)


def random_request(count):
    samples = np.random.default_rng(count).normal(size=(count, 11))
    samples[:, 10] = 0.01 * samples[:, 10] ** 2
    return RefitRequest(3, 7, VALUES, samples)


class Reference(Kernel):
    """`VALUES`' kernel from scikit-learn's own, over rows of position, velocity and time."""

    def __init__(self):
        pass

    def __call__(self, x, y=None):
        other = x if y is None else y
        gram = 0.3 * RBF(1.4)(x[:, :6], other[:, :6]) + 0.25
        gram += 0.05 * DotProduct(0)(x[:, 3:6], other[:, 3:6])
        gram += 0.02 * Matern(0.8, nu=0.5)(x[:, 6:], other[:, 6:])
        return gram + WhiteKernel(0.01)(x, y)

    def diag(self, x):
        return np.diag(self(x)).copy()

    def is_stationary(self):
        return False


def regressor(request):
    samples = request.samples
    model = GaussianProcessRegressor(Reference(), alpha=samples[:, 10], optimizer=None)
    return model.fit(samples[:, :7], samples[:, TARGET])


def loaded(request):
    record = np.zeros(1, gp.GP)[0]
    for name, value in VALUES._asdict().items():
        record[name] = value
    gp.load(record, fit(request))
    return record


STATES = np.random.default_rng(0).normal(size=(10, 6))
LATER = np.c_[STATES, np.full(10, 1e3)]


def test_the_kernel_is_the_sum_of_scikit_learns():
    inputs, kernel = random_request(20).samples[:, :7], DisturbanceKernel(VALUES, {})
    np.testing.assert_allclose(kernel(inputs), Reference()(inputs), atol=1e-12)
    np.testing.assert_allclose(kernel(inputs, LATER), Reference()(inputs, LATER), atol=1e-12)
    np.testing.assert_allclose(kernel.diag(inputs), Reference().diag(inputs), atol=1e-12)


def test_the_kernels_gradient_is_its_slope():
    free = dict.fromkeys(("signal", "length", "drag", "drift", "noise"), (1e-3, 10))
    inputs, kernel = random_request(20).samples[:, :7], DisturbanceKernel(VALUES, free)
    gram, gradient = kernel(inputs, eval_gradient=True)
    for k, step in enumerate(1e-7 * np.eye(5)):
        moved = kernel.clone_with_theta(kernel.theta + step)(inputs)
        np.testing.assert_allclose(gradient[..., k], (moved - gram) / 1e-7, atol=1e-6)


def test_the_optimiser_finds_the_kernel_that_made_the_samples():
    samples = random_request(150).samples
    gram = Reference()(samples[:, :7]) + np.diag(samples[:, 10])
    samples[:, TARGET] = np.linalg.cholesky(gram) @ np.random.default_rng(1).normal(size=(150, 3))
    free = {"signal": (0.01, 3.0), "length": (0.5, 5.0)}
    found = likeliest(VALUES._replace(signal=0.02, length=4.0), free, samples)
    assert tuple(found) == pytest.approx(tuple(VALUES), rel=0.2)


@pytest.mark.parametrize("count", [1, 18, 300])
def test_compiled_prediction_matches_scikit_learn(count):
    request = random_request(count)
    record, found = loaded(request), np.empty(3)
    for model in (regressor(request), regress(VALUES, request.samples)):
        for state, mean, std in zip(STATES, *model.predict(LATER, return_std=True), strict=True):
            gp.mean_at(record, state, found)
            np.testing.assert_allclose(found, mean, atol=1e-9)
            np.testing.assert_allclose(gp.std_at(record, state), std, atol=1e-9)


def test_a_stride_keeps_the_mean_and_gives_the_deviation_of_fewer_samples():
    request = replace(random_request(300), stride=5)
    record, found = loaded(request), np.empty(3)
    means, least = regressor(request).predict(LATER, return_std=True)
    fewer = regressor(replace(request, samples=request.samples[4::5]))
    stds = fewer.predict(LATER, return_std=True)[1]
    assert (stds > least).all()
    for state, mean, std in zip(STATES, means, stds, strict=True):
        gp.mean_at(record, state, found)
        np.testing.assert_allclose(found, mean, atol=1e-9)
        np.testing.assert_allclose(gp.std_at(record, state), std, atol=1e-9)


def test_the_compiled_slope_is_that_of_scikit_learns_mean():
    request, slope = random_request(50), np.empty((6, 3))
    gp.slope_at(loaded(request), STATES[0], slope)
    predict, steps = regressor(request).predict, 1e-5 * np.eye(7)[:6]
    expected = (predict(LATER[0] + steps) - predict(LATER[0] - steps)) / 2e-5
    np.testing.assert_allclose(slope, expected, atol=1e-7)


def test_the_paper_kind_is_three_plain_gps_in_newtons():
    masses = (1.3, 0.8)
    frames = [drone(masses[0], kind="paper"), drone(masses[1], kind="paper"), drone()]
    run = drive(frames, 16.9, rate=100, noise=1e-4)
    assert run.learner.sample_counts[:2] == [300, 300]
    for index, mass in enumerate(masses):
        samples = [r for _, r in run.requests if r.drone == index][-1].samples
        kernel = ConstantKernel(1.0) * RBF(2.0) + WhiteKernel(2.5e-4)
        for state in (samples[100, STATE], samples[-1, STATE] + 0.3):
            batch = np.tile(state, (3, 1))
            found = run.learner.predict(batch[:, :3].copy(), batch[:, 3:].copy())
            stds = []
            for axis in range(3):
                model = GaussianProcessRegressor(kernel, alpha=0, optimizer=None)
                model.fit(samples[:, STATE], mass * samples[:, TARGET][:, axis])
                mean, std = model.predict([state], return_std=True)
                assert mass * found.mean[index, axis] == pytest.approx(mean[0], abs=1e-7)
                stds.append(max(std[0], 0.022))
            assert mass * found.bound[index] == pytest.approx(18**0.5 * np.linalg.norm(stds))
    asked = [request for _, request in run.requests if request.drone == 0]
    assert 18 <= len(asked[0].samples) <= 20
    np.testing.assert_allclose(np.diff([r.samples[-1, TIME] for r in asked]), 0.5, atol=0.051)


def test_messages_cross_a_process_boundary_unchanged():
    request = random_request(40)
    direct = fit(request)
    sent = from_frames(Refit, to_frames(fit(from_frames(RefitRequest, to_frames(request)))))
    assert (sent.drone, sent.serial) == (3, 7)
    for name in ("states", "weights", "factor"):
        np.testing.assert_array_equal(getattr(sent, name), getattr(direct, name))


def test_a_drone_that_never_moves_still_fits():
    samples = np.zeros((300, 11))
    samples[:, TARGET] = 0.5
    paper = Hyperparameters(1.0, 2.0, 0.0, 0.0, 0.0, 1.0, 2.5e-4)
    refit = fit(replace(random_request(1), hyperparameters=paper, samples=samples))
    np.testing.assert_allclose(refit.weights.sum(axis=0), 0.5, atol=1e-4)
