"""The errors of each drone's accelerometer and barometer. docs/simulator.md has their sources."""

import math

import numpy as np
from numpy.random import Generator

from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Records

_PERIOD = 0.02  # s, the barometer's
_REST_NOISE, _FLIGHT_NOISE = 0.0012, 0.012  # g, standard deviations
_REST_BIAS, _FLIGHT_BIAS = 0.004, 0.005  # g, the largest; the second comes with the vibration
_ALTITUDE = 120.0  # m that the floor reads
_BAROMETER_BIAS = 4.0  # m, the largest
_BAROMETER_NOISE = 0.1  # m, standard deviation
_WANDER, _WANDER_LAG = 0.2, 20.0  # m RMS and s, of the room's pressure and of each sensor alike
_SUCTION = 0.3  # m, the most that the running rotors add or take
_CUSHION, _CUSHION_HEIGHT = -0.4, 0.08  # m that the air under them reads on the floor; its depth


class Sensors:
    """Keeps `acc_error` and `baro_error` in the drones' records. `scale` multiplies all errors."""

    def __init__(self, drones: Records, scale: float, rng: Generator) -> None:
        self._drones, self._scale, self._rng, self._time = drones, scale, rng, -math.inf
        self._draws = rng.uniform(-1, 1, (4, len(drones)))
        self._wander = np.zeros(len(drones))

    def update(self, time: float) -> None:
        if time < self._time + _PERIOD:
            return
        kept, self._time = math.exp((self._time - time) / _WANDER_LAG), time
        drones, (rest_bias, flight_bias, offset, suction) = self._drones, self._draws
        (shake, hiss, own), room = self._rng.normal(size=(3, len(drones))), self._rng.normal()
        self._wander = kept * self._wander + _WANDER * math.sqrt(1 - kept**2) * (own + room)
        load = drones["thrust"] / (GRAVITY * drones["mass"])
        vibration = load * (_FLIGHT_BIAS * flight_bias + _FLIGHT_NOISE * shake)
        drones["acc_error"] = self._scale * (
            _REST_BIAS * rest_bias + _REST_NOISE * shake + vibration
        )
        cushion = _CUSHION * np.exp((drones["ground"] - drones["z"]) / _CUSHION_HEIGHT)
        error = _BAROMETER_BIAS * offset + _BAROMETER_NOISE * hiss + self._wander
        drones["baro_error"] = _ALTITUDE + self._scale * (
            error + load * (_SUCTION * suction + cushion)
        )
