"""How well the height of one body follows the thrust of each link that may have lifted it.

The body's heights and each link's climb, at each delay, go through the same Kalman filter. That
takes out what an unknown speed, weight and ground effect explain. The rest is compared.
"""

import numpy as np

from cfswarm.core.arrays import Floats, Ints
from cfswarm.supervision.identity.thrusts import Thrusts
from cfswarm.supervision.identity.tuning import FitTuning


def _process_noise(dt: float, tuning: FitTuning) -> Floats:
    white = [[dt**3 / 3, dt**2 / 2, 0], [dt**2 / 2, dt, 0], [0, 0, 0]]
    walk = [
        [dt**5 / 20, dt**4 / 8, dt**3 / 6],
        [dt**4 / 8, dt**3 / 3, dt**2 / 2],
        [dt**3 / 6, dt**2 / 2, dt],
    ]
    return tuning.acceleration_noise * np.array(white) + tuning.disturbance_walk * np.array(walk)


class Fit:
    def __init__(self, links: Ints, delays: Floats, noise: float, tuning: FitTuning) -> None:
        """`delays` are from sending a setpoint to the date of the frame that shows it, in s."""
        self.links, self._delays, self._tuning = links, delays, tuning
        self._variance = noise**2 + tuning.least_noise**2
        # Of the height, the speed, and the acceleration that no thrust explains.
        self._covariance = np.diag([self._variance, tuning.speed**2, tuning.disturbance**2])
        # Column 0 is the body's, and the others are those of the links at each delay.
        self._filters = np.zeros((3, 1 + len(links) * len(delays)))
        self._products, self._squares = np.zeros((2, self._filters.shape[1]))
        self._time, self._poses = -np.inf, 0

    def add(self, time: float, height: float, thrusts: Thrusts) -> None:
        if (dt := time - self._time) <= 0:
            return
        climbs, speeds = thrusts.climb(self.links, time - self._delays)
        heights, filters, tuning = np.append(height, climbs), self._filters, self._tuning
        self._time, self._poses = time, self._poses + 1
        if self._poses == 1:
            filters[0], filters[1, 1:] = heights, speeds.ravel()
            return
        filters[0] += (filters[1] + filters[2] * dt / 2) * dt
        filters[1] += filters[2] * dt
        step = np.array([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]])
        covariance = step @ self._covariance @ step.T + _process_noise(dt, tuning)
        variance = covariance[0, 0] + self._variance
        gains = covariance[0] / variance
        self._covariance = covariance - np.outer(gains, gains) * variance
        surprise = heights - filters[0]
        filters += np.multiply.outer(gains, surprise)
        self._products += surprise * (surprise[0] / variance)
        self._squares += surprise * surprise / variance

    def misfits(self) -> tuple[Floats, float]:
        """That of each link at each delay, (links, delays), and that of no link at all.

        If even the best is more than the noise explains, all are scaled down to match.
        """
        alone, products, squares = self._squares[0], self._products[1:], self._squares[1:]
        gain = products / np.maximum(squares, 1e-12)
        gain = gain.clip(self._tuning.least_gain, self._tuning.most_gain)
        misfits = alone - gain * (2 * products - gain * squares)
        scale = max(misfits.min(initial=alone) / max(self._poses, 1), 1.0)
        return misfits.reshape(-1, len(self._delays)) / scale, float(alone / scale)
