"""A drone's own estimate of its pose, from Lighthouse, Loco or CrazySim, and its faults.

It is the true pose with the errors that such a filter leaves, not a model of the filter itself.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from cfswarm.backends.onboard.fixes import Fix, Lighthouse
from cfswarm.backends.onboard.systems import SYSTEMS
from cfswarm.core.compiled import Record
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.sim_faults import Fault
from cfswarm_sim.parameters import Parameters
from cfswarm_sim.plant.body import multiply
from cfswarm_sim.plant.records import KALMAN


class _Errors(NamedTuple):
    """Each is the largest along one axis, m, but for the last two."""

    distortion: float  # which depends on the place, and so is shared by neighbours
    wander: float  # the drone's own, over seconds
    noise: float  # standard deviation
    deviation: float  # that the filter claims


_ERRORS = {
    "lighthouse": _Errors(0.008, 0.002, 0.0004, 0.003),
    "loco": _Errors(0.07, 0.04, 0.003, 0.04),
    "crazysim": _Errors(0.0, 0.0, 0.0, 0.003),
}
_AGE = 0.005  # s, half of the filter's prediction step
_SETTLING = 0.12  # s, the time constant after a reset
_UNKNOWN = 100.0  # m, the standard deviation after one
_DRIFT = 0.3  # m/s^2 with nothing to correct the inertial sensors
_DIVERGENCE = 3.0  # m/s^2 with wrong measurements
_STATUS_PERIOD = 0.2  # s


def simulated_system(mission: Mission, name: str) -> str:
    chosen = mission.sim.positioning
    chosen = chosen.get(name) if isinstance(chosen, dict) else chosen
    on_udp = (mission.drones[name].uri or "").startswith("udp://")
    return chosen or ("crazysim" if on_udp else "lighthouse")


class Positioning:
    """Of one drone. `shared` is seeded alike for all of them."""

    def __init__(
        self,
        mission: Mission,
        name: str,
        record: Record,
        parameters: Parameters,
        shared: Generator,
        rng: Generator,
    ) -> None:
        self.system = simulated_system(mission, name)
        self._name, self._record, self._parameters, self._rng = name, record, parameters, rng
        errors = _ERRORS[self.system]
        self._errors = (
            errors._replace(distortion=0, wander=0, noise=0) if mission.sim.ideal else errors
        )
        self._wave, self._phase = shared.normal(0, 0.7, (3, 3)), shared.uniform(0, math.tau, 3)
        self._frequency, self._own_phase = rng.uniform(0.3, 2, (2, 3)), rng.uniform(0, 7, (2, 3))
        self._direction = Rotation.random(random_state=rng).apply((1.0, 0.0, 0.0))
        self._place = np.array([record[axis] for axis in "xyz"])  # without the noise
        self._reset_at, self._yaw_error = -math.inf, 0.0
        self._since: dict[str, float] = {}  # when each fault in force began
        self._found_at, self._left_over = -math.inf, 0.0  # m of drift when the last one ended
        missing = any(f.kind == "no_deck" and f.drone in (None, name) for f in mission.sim.faults)
        self._fitted = not missing
        for deck in SYSTEMS[self.system].decks[:1] if self._fitted else ():
            parameters.preset(deck, 1)
            parameters.preset("stabilizer.estimator", KALMAN)  # which such a deck selects

    def reset(self, time: float) -> None:
        self._reset_at = time
        if not SYSTEMS[self.system].gives_heading:
            self._yaw_error = self._parameters.get("kalman.initialYaw") - self._record["yaw"]

    def set_faults(self, faults: list[Fault], time: float) -> None:
        kinds = {fault.kind for fault in faults if fault.drone in (None, self._name)}
        before = self._drift(time)
        if "estimate_reset" in kinds - self._since.keys():
            self.reset(time)
        self._since = {kind: self._since.get(kind, time) for kind in kinds}
        if self._drift(time) < before:
            self._found_at, self._left_over = time, before

    def fix(self, time: float, ago: float = 0.0) -> Fix:
        """What the drone believed `ago` seconds before `time`, which is the lab's."""
        d, errors, sampled = self._record, self._errors, time - ago
        true = np.array([d[axis] - (ago + _AGE) * d[f"v{axis}"] for axis in "xyz"])
        position = true + errors.distortion * np.sin(self._wave @ true + self._phase)
        position += errors.wander * np.sin(self._frequency * sampled + self._own_phase).mean(axis=0)
        self._place = position = self._place if "body_stuck" in self._since else position
        position = position + errors.noise * self._rng.standard_normal(3)
        drift = self._drift(time) + self._left_over * math.exp((self._found_at - time) / _SETTLING)
        position += drift * self._direction

        fed = self._fitted and "no_geometry" not in self._since
        fed = fed and self._parameters.get("stabilizer.estimator") == KALMAN
        measured_for = min(time, self._since.get("positioning_lost", math.inf)) - self._reset_at
        unsettled = math.exp(-max(measured_for, 0.0) / _SETTLING) if fed else 1.0
        position *= 1 - unsettled
        deviation = errors.deviation + drift + _UNKNOWN * unsettled

        turn = (0.0, 0.0, math.sin(self._yaw_error / 2), math.cos(self._yaw_error / 2))
        trim = (d["trim_roll"] / 2, d["trim_pitch"] / 2, 0.0, 1.0)
        attitude = np.array(multiply(multiply(turn, (d["qx"], d["qy"], d["qz"], d["qw"])), trim))
        x, y, z = position.tolist()
        qx, qy, qz, qw = (attitude / np.linalg.norm(attitude)).tolist()
        return Fix(time, sampled, x, y, z, qx, qy, qz, qw, deviation, self._status(time))

    def _drift(self, time: float) -> float:
        growth = {"positioning_lost": _DRIFT, "estimate_diverges": _DIVERGENCE}
        return sum(a / 2 * (time - self._since.get(kind, time)) ** 2 for kind, a in growth.items())

    def _status(self, time: float) -> float:
        if self.system != "lighthouse" or not self._fitted:
            return math.nan
        last_period = (math.floor(time / _STATUS_PERIOD) - 1) * _STATUS_PERIOD
        if self._since.get("positioning_lost", math.inf) <= last_period:
            return Lighthouse.NO_STATION
        return Lighthouse.NO_GEOMETRY if "no_geometry" in self._since else Lighthouse.IN_USE
