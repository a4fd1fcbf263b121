"""Fits a clone of a user's regressor for each drone, and makes local models of the clones."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cfswarm.control.learning.regression_messages import Regression, RegressionRequest, TrainingSet
from cfswarm.core.arrays import Floats, checked
from cfswarm.core.errors import InputError, StageError, blaming
from cfswarm.mission.files.document import shorten

_ABSURD = 1000.0  # m/s^2. A sound regressor can extrapolate to tens, from its first few samples
_DECIMALS = 5  # of a local model, which the log holds
_LONGEST_FAILURE = 600  # characters; a search's error quotes every one of its fits
_TOO_FEW = re.compile(r"n_samples|\d sample\(s\)")  # in scikit-learn's errors
_LIBRARIES = rf"sklearn|scipy|numpy|{re.escape(__name__)}"


def require_regressor(given: Any) -> None:
    wanted = '`learner` must be a regressor with `fit` and `predict`, "observer" or "none"'
    if isinstance(given, type):
        name = given.__name__
        raise InputError(f"{wanted}; got the class {name}, rather than an instance: {name}()")
    try:
        with blaming(f"the learner {type(given).__name__}"):
            if not all(callable(getattr(given, each, None)) for each in ("fit", "predict")):
                cause = shorten(" ".join(repr(given).split()))
            elif (kind := _estimator_type(given)) not in (None, "regressor"):
                cause = f"the {kind} {describe(given)}"
            else:
                _clone(given)
                describe(given)
                return
    except StageError as error:
        raise InputError(f"{error}, when it was cloned") from None
    raise InputError(f"{wanted}; got {cause}")


def describe(regressor: Any) -> str:
    """With the parameters that are not the defaults, and the same on every run."""
    if type(regressor).__repr__ is object.__repr__:
        return type(regressor).__name__
    return re.sub(r" at 0x[0-9a-f]+", "", " ".join(repr(regressor).split()))


class Clones:
    """The user's own regressor is never fitted."""

    def __init__(self, regressor: Any, name: str) -> None:
        self._regressor, self._who = _clone(regressor), f"the learner {name}"
        self._models: dict[int, Any] = {}  # by drone
        self._waiting: dict[int, str] = {}  # likewise: why its samples are too few

    def answer(self, request: RegressionRequest) -> Regression:
        try:
            with blaming(self._who), warnings.catch_warnings(), np.errstate(all="ignore"):
                # They would come with every fit. Filters are global, so this one is narrow.
                warnings.filterwarnings("ignore", module=_LIBRARIES)
                return self._answer(request)
        except StageError as error:
            text, half = str(error), _LONGEST_FAILURE // 2
            cut = text if len(text) <= 2 * half else f"{text[:half]} ... {text[-half:]}"
            return Regression(failure=cut)

    def _answer(self, request: RegressionRequest) -> Regression:
        for training in request.fits:
            self._waiting.pop(training.drone, None)
            with self._patience(training.drone):
                self._fit(training)
        drones, values, slopes = [], [], []
        steps = np.diag(request.steps)
        cloud = np.vstack([np.zeros(6), steps, -steps])
        for drone, state in zip(request.drones.tolist(), request.states, strict=True):
            if drone in self._waiting:
                continue
            with self._patience(drone):
                found = checked("", self._models[drone].predict(state + cloud), (len(cloud), 3))
                if (size := np.abs(found[0]).max()) > _ABSURD:
                    raise StageError(f"predicted a disturbance of {size:.3g} m/s^2")
                ahead, behind = found[1:].clip(-_ABSURD, _ABSURD).reshape(2, 6, 3)
                drones.append(drone)
                values.append(found[0])
                slopes.append((ahead - behind) / (2 * request.steps[:, None]))
        rounded = np.round(values, _DECIMALS), np.round(slopes, _DECIMALS)
        asked = (self._waiting.get(drone, "") for drone in request.drones.tolist())
        return Regression(np.array(drones, dtype=int), *rounded, max(asked, default=""))

    @contextmanager
    def _patience(self, drone: int) -> Iterator[None]:
        """Twenty neighbours among the first eight samples are no failure."""
        try:
            yield
        except ValueError as error:
            if not _TOO_FEW.search(str(error)):
                raise
            self._waiting[drone] = shorten(" ".join(str(error).split()), 150)

    def _fit(self, training: TrainingSet) -> None:
        def fitted(model: Any) -> Any:
            model.fit(training.states.copy(), training.disturbances.copy())
            return model

        if training.first:
            self._models.pop(training.drone, None)
        if training.drone in self._models:
            fitted(self._models[training.drone])
            return
        try:
            self._models[training.drone] = fitted(_clone(self._regressor))
        except ValueError as whole:  # tags do not tell which take only one output, as SVR does
            try:
                self._models[training.drone] = fitted(_EachAxis(self._regressor))
            except Exception as single:
                raise (single if "1d array" in str(whole) else whole) from None


class _EachAxis:
    """Unlike scikit-learn's `MultiOutputRegressor`, this also takes a plain object."""

    def __init__(self, regressor: Any) -> None:
        self._models = [_clone(regressor) for _ in range(3)]

    def fit(self, states: Floats, disturbances: Floats) -> None:
        for model, column in zip(self._models, disturbances.T, strict=True):
            model.fit(states.copy(), column.copy())

    def predict(self, states: Floats) -> Floats:
        return np.column_stack([model.predict(states.copy()) for model in self._models])


def _clone(regressor: Any) -> Any:
    from sklearn.base import clone  # which takes a second, and most flights need none

    return clone(regressor, safe=False)


def _estimator_type(given: Any) -> str | None:
    try:
        return given.__sklearn_tags__().estimator_type
    except AttributeError:
        return getattr(given, "_estimator_type", None)
