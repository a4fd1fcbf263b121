"""A user's regressor and the built-in ablations, without a flight."""

import warnings

import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import cfswarm
from benchmarks import scenarios
from cfswarm.control.estimation.outputs import blank_state
from cfswarm.control.learning.observer import DisturbanceObserver
from cfswarm.control.learning.regression_messages import RegressionRequest, TrainingSet
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.core.errors import InputError
from cfswarm.core.life import Life, Phase
from cfswarm.core.state import Feedback
from cfswarm.flight.user.code import InlineCode, UserCode
from cfswarm.flight.user.regressor import Clones

PUSH = np.array([0.4, -0.2, -0.5])  # m/s^2
BOTH = np.ones(2, bool)


class Says:
    def __init__(self, value):
        self.value = value

    def fit(self, states, disturbances):
        pass

    def predict(self, states):
        return self.value(states) if callable(self.value) else np.tile(self.value, (len(states), 1))


class Hover:
    """Two drones that hold still against a push."""

    def __init__(self, regressor=None, kind="calibrated"):
        self.code, self.tick = InlineCode(UserCode(learner=regressor)), 0
        settings, name = [LearnerSettings(kind=kind)] * 2, self.code.names.learner
        self.observer = DisturbanceObserver(settings, [0.032] * 2, regressor=name)
        self.steps = []

    def run(self, ticks, answering=True):
        previous = Feedback.nothing(2)._replace(life=Life.of(np.full(2, Phase.FLYING), BOTH))
        for _ in range(ticks):
            self.tick += 1
            state = blank_state(2, self.tick / 100, 0.01, 0.0, 0.0)
            state.at_actuation.position[:] = state.sample.position[:] = [[0, 0, 1], [1, 0, 1]]
            state.residual[:], state.sample.modelled[:], state.axis[:, 2] = PUSH, -PUSH, 1.0
            state.sample.time[:], state.sample.usable[:], state.airborne[:] = state.time, True, True
            state.at_capture["specific_thrust"] = 9.81
            answers = self.code.collect() if answering else ()
            self.steps.append(self.observer.update(state, previous, (), answers))
            self.code.submit(self.steps[-1].code_requests)
        return self.steps[-1]

    def all(self, field):
        return [each for step in self.steps for each in getattr(step, field)]

    @property
    def told(self):
        return [event.kind for event in self.all("events")]


def ask(regressor, samples=40):
    """The local model at zero of a disturbance that is `PUSH` less half the velocity."""
    states = np.random.default_rng(0).uniform(-0.5, 0.5, (samples, 6))
    training = TrainingSet(0, states, PUSH - 0.5 * states[:, 3:], True)
    request = RegressionRequest((training,), np.array([0]), np.zeros((1, 6)), np.full(6, 0.3))
    return Clones(regressor, "mine").answer(request)


@pytest.mark.parametrize(
    "regressor",
    [
        LinearRegression(),
        make_pipeline(StandardScaler(), SVR(epsilon=0.01)),
        GradientBoostingRegressor(n_estimators=20, random_state=0),
        GaussianProcessRegressor(),
        KNeighborsRegressor(),
    ],
    ids=lambda regressor: type(regressor).__name__,
)
def test_each_kind_of_regressor_gives_its_value_and_slope_and_stays_unfitted(regressor):
    answer = ask(regressor)
    assert not answer.failure and not hasattr(regressor, "n_features_in_")
    assert answer.value[0] == pytest.approx(PUSH, abs=0.1)
    assert answer.slope[0] == pytest.approx(-0.5 * np.eye(6, 3, -3), abs=0.3)


def test_scikit_learn_does_not_warn():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert len(ask(MLPRegressor(max_iter=1, random_state=0)).value) == 1
    assert caught == []


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (lambda states: 1 / 0, f"raised ZeroDivisionError('division by zero') at {__file__}:"),
        ([0, np.nan, 0], "returned NaN"),
        ([0, 0], "returned shape (13, 2), not (13, 3)"),
        (lambda states: None, "returned None"),
        ([0, 0, 1e6], "predicted a disturbance of 1e+06 m/s^2"),
    ],
)
def test_a_failure_is_reported_once_and_the_observer_stands_in(value, cause):
    hover = Hover(Says(value))
    assert hover.run(250).mean[0] == pytest.approx(PUSH, abs=0.01)
    (fault,) = hover.all("faults")
    assert fault.cause == "learner_failed" and f"the learner Says {cause}" in fault.reason
    assert len(hover.all("code_requests")) == 1


@pytest.mark.parametrize(
    ("regressor", "kind", "mean"),
    [
        (None, "none", 0 * PUSH),
        (None, "observer", PUSH),
        (Ridge(), "paper", PUSH),
        (Says([0.7, 0.2, -0.5]), "none", [0.7, 0.2, -0.5]),
    ],
)
def test_nothing_corrects_the_mean_and_the_bound_grows_by_its_error(regressor, kind, mean):
    hover = Hover(regressor, kind)
    last, error = hover.run(700), np.linalg.norm(PUSH - mean)
    assert last.mean[1] == pytest.approx(mean, abs=1e-3)
    assert last.validation.error[1] == pytest.approx(error, abs=1e-3)
    assert error + 0.3 < last.bound[1] < error + 0.5
    assert not hover.told and not any(step.validation.requests for step in hover.steps)


def test_a_wild_prediction_is_flown_slowly_and_only_so_far_and_is_told_once():
    hover = Hover(Says([300, 0, 0]))
    assert hover.run(400).mean[0] == pytest.approx(PUSH + np.eye(3)[0], abs=0.01)
    assert np.abs(np.diff([step.mean for step in hover.steps], axis=0)).max() < 0.031
    assert not any(step.validation.exceeded.any() for step in hover.steps)
    assert hover.told == ["learner_limited"]


def test_a_late_regressor_is_asked_nothing_more_and_is_flown_again_when_it_answers():
    hover = Hover(Says([0, 0, 0]))
    hover.run(200)
    asked = len(hover.all("code_requests"))
    assert hover.run(250, answering=False).mean[0] == pytest.approx(PUSH, abs=0.01)
    assert len(hover.all("code_requests")) <= asked + 1
    assert hover.run(100).mean[0] == pytest.approx([0, 0, 0], abs=1e-6)
    assert hover.told == ["learner_late"] and not hover.all("faults")


def test_a_regressor_may_wait_for_more_samples():
    hover = Hover(KNeighborsRegressor(15))
    hover.run(300)
    assert hover.told == ["learner_waiting"] and not hover.all("faults")
    assert hover.code._answer["learner"](hover.all("code_requests")[-1]).drones.tolist() == [0, 1]


def test_a_reset_drone_forgets_its_model_and_one_that_is_on_its_way():
    hover = Hover(Says([-0.3, 0, 0]))
    hover.run(200)
    while not hover.run(1).code_requests:
        pass
    hover.observer.reset(np.array([True, False]))
    hover.steps.clear()
    assert hover.run(80).mean[:, 0] == pytest.approx([PUSH[0], -0.3], abs=0.05)
    hover.run(70)
    fits = [fit for request in hover.all("code_requests") for fit in request.fits]
    assert {(fit.drone, fit.first) for fit in fits} == {(0, True), (1, False)}


@pytest.mark.parametrize(
    ("learner", "cause"),
    [
        (Ridge, r"an instance: Ridge\(\)"),
        (make_pipeline(LogisticRegression()), "got the classifier Pipeline"),
        ("obsrver", "did you mean 'observer'"),
        (StandardScaler(), "with `fit` and `predict`"),
        (False, "got False"),
        (Says(each for each in ()), "raised TypeError.*when it was cloned"),
    ],
)
def test_what_is_no_regressor_is_refused_before_the_flight(learner, cause):
    for start in (cfswarm.fly, cfswarm.Swarm):
        with pytest.raises(InputError, match=cause):
            start(scenarios.build([[0, 0]]), learner=learner)
