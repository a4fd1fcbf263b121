"""Fitting one drone's GP: the slow part, which runs off the tick."""

from types import ModuleType

import numpy as np

from cfswarm.control.learning.messages import STATE, Refit, RefitRequest


def import_regression() -> ModuleType:
    """scikit-learn takes a second to import, so only a process that fits calls this, at its start.

    It must do so before it limits its threads, which holds only for the libraries then loaded.
    """
    from cfswarm.control.learning import regression

    return regression


def fit(request: RefitRequest) -> Refit:
    """L L' = K and alpha = K^-1 y. The three axes have one kernel, and so one factorisation.

    The samples for the deviation go first, since the first rows of L are then their own factor.
    """
    skipped = np.arange(len(request.samples))[::-1] % request.stride > 0
    samples = request.samples[np.argsort(skipped, kind="stable")]
    model = import_regression().regress(request.hyperparameters, samples)
    rows = int(np.count_nonzero(~skipped))
    factor = model.L_[:rows, :rows][np.tri(rows, dtype=bool)]
    return Refit(request.drone, request.serial, samples[:, STATE].copy(), model.alpha_, factor)
