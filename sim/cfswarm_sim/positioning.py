"""A drone's own estimate of its pose, from Lighthouse, Loco or CrazySim, and its faults.

It is the true pose with the errors that such a filter leaves, which are smooth. The deviation that
it claims follows from the firmware's process noise, and knows nothing of those errors. Only when
the filter breaks down, with `estimate_diverges`, does its deviation run off with it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_continuous_are
from scipy.spatial.transform import Rotation

from cfswarm.backends.onboard.fixes import Fix, Lighthouse
from cfswarm.backends.onboard.systems import FLOW_DECKS, SYSTEMS
from cfswarm.core.arrays import GRAVITY, Floats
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
    measurements: float  # m^2 s: the variance that the filter assumes for each, over their rate


_ERRORS = {
    "lighthouse": _Errors(0.008, 0.002, 0.00015, 0.003**2 / 100),
    "loco": _Errors(0.07, 0.04, 0.003, 0.15**2 / 100),
    "crazysim": _Errors(0.0, 0.0, 0.0, 0.01**2 / 100),
}
_AGE = 0.005  # s, half of the filter's prediction step
_SMOOTHING = 0.1  # s, the time constant of the noise
# The filter's process noise for each second, along a level axis: of the velocity, (m/s)^2, and of
# the acceleration that an error in the tilt makes, (m/s^2)^2.
_PROCESS = 0.5**2 * 0.001, (GRAVITY * 0.1) ** 2 * 0.001
_SETTLING = 0.12  # s, the time constant after a reset
_UNKNOWN = 100.0  # m, the standard deviation after one
# m/s^2, with nothing to correct the inertial sensors, and of a filter that breaks down
_DRIFTS = {"positioning_lost": 0.3, "estimate_diverges": 3.0}
_STATUS_PERIOD = 0.2  # s between refreshes of `lighthouse.status`, which need a frame from the deck
_DARK_PERIOD = 0.5  # s between the frames of a deck that sees no light


def simulated_system(mission: Mission, name: str) -> str:
    chosen = mission.sim.positioning
    chosen = chosen.get(name) if isinstance(chosen, dict) else chosen
    on_udp = (mission.drones[name].uri or "").startswith("udp://")
    return chosen or ("crazysim" if on_udp else "lighthouse")


@cache
def _settled_covariance(measurements: float) -> Floats:
    """Of position, velocity and acceleration along a level axis."""
    process, seen = np.diag([0.0, *_PROCESS]), np.eye(3, 1)
    return np.asarray(solve_continuous_are(np.eye(3, k=-1), seen, process, [[measurements]]))


def claimed_deviation(system: str, unfed: float) -> float:
    """The filter's standard deviation, m, when it has had no measurement for `unfed` s."""
    carry = np.array([1, unfed, unfed**2 / 2])
    carried = carry @ _settled_covariance(_ERRORS[system].measurements) @ carry
    return math.sqrt(carried + _PROCESS[0] * unfed**3 / 3 + _PROCESS[1] * unfed**5 / 20)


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
        self._noise, self._noise_at = np.zeros(3), -math.inf  # in standard deviations
        self._dark_phase, self._told_dark_until = rng.uniform(0, _DARK_PERIOD), -math.inf
        self._reset_at, self._yaw_error = -math.inf, 0.0
        self._since: dict[str, float] = {}  # when each fault in force began
        self._found_at, self._left_over = -math.inf, 0.0  # m of drift when the last one ended
        missing = any(f.kind == "no_deck" and f.drone in (None, name) for f in mission.sim.faults)
        self._fitted = not missing
        for deck in SYSTEMS[self.system].decks[:1] if self._fitted else ():
            parameters.preset(deck, 1)
            parameters.preset("stabilizer.estimator", KALMAN)  # which such a deck selects
        if self.system == "crazysim" and self._fitted:
            parameters.preset(FLOW_DECKS[-1], 1)  # a stub, since CrazySim 1.3

    def reset(self, time: float) -> None:
        self._reset_at = time
        if not SYSTEMS[self.system].gives_heading:
            self._yaw_error = self._parameters.get("kalman.initialYaw") - self._record["yaw"]

    def move(self, shift: Floats) -> None:
        """The drone takes its distortion with it, or its estimate would jump."""
        self._place, self._phase = self._place + shift, self._phase - self._wave @ shift

    def set_faults(self, faults: list[Fault], time: float) -> None:
        kinds = {fault.kind for fault in faults if fault.drone in (None, self._name)}
        before = self._drift(time)
        if "positioning_lost" not in kinds and self._tells_of_darkness(time):
            self._told_dark_until = time + _STATUS_PERIOD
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
        position = position + errors.noise * self._smooth_noise(sampled)
        drift = self._drift(time) + self._left_over * math.exp((self._found_at - time) / _SETTLING)
        position += drift * self._direction

        fed = self._fitted and "no_geometry" not in self._since
        fed = fed and self._parameters.get("stabilizer.estimator") == KALMAN
        measured_for = min(time, self._since.get("positioning_lost", math.inf)) - self._reset_at
        unsettled = math.exp(-max(measured_for, 0.0) / _SETTLING) if fed else 1.0
        position *= 1 - unsettled
        unfed, broken = (self._lasted(kind, time) for kind in _DRIFTS)
        deviation = claimed_deviation(self.system, unfed) + _UNKNOWN * unsettled
        deviation += _DRIFTS["estimate_diverges"] / 2 * broken**2

        turn = (0.0, 0.0, math.sin(self._yaw_error / 2), math.cos(self._yaw_error / 2))
        trim = (d["trim_roll"] / 2, d["trim_pitch"] / 2, 0.0, 1.0)
        attitude = np.array(multiply(multiply(turn, (d["qx"], d["qy"], d["qz"], d["qw"])), trim))
        x, y, z = position.tolist()
        qx, qy, qz, qw = (attitude / np.linalg.norm(attitude)).tolist()
        status = self._status(time)
        stations = 2.0 * (status == Lighthouse.IN_USE) if math.isfinite(status) else math.nan
        return Fix(time, sampled, x, y, z, qx, qy, qz, qw, deviation, status, stations)

    def _smooth_noise(self, time: float) -> Floats:
        kept = math.exp(min(self._noise_at - time, 0.0) / _SMOOTHING)
        self._noise = kept * self._noise + math.sqrt(1 - kept**2) * self._rng.standard_normal(3)
        self._noise_at = max(self._noise_at, time)
        return self._noise

    def _drift(self, time: float) -> float:
        return sum(a / 2 * self._lasted(kind, time) ** 2 for kind, a in _DRIFTS.items())

    def _lasted(self, kind: str, time: float) -> float:
        return time - self._since.get(kind, time)

    def _tells_of_darkness(self, time: float) -> bool:
        """The first refresh in the dark still tells of the light before it."""
        last_but_one = time - (time - self._dark_phase) % _DARK_PERIOD - _DARK_PERIOD
        return self._since.get("positioning_lost", math.inf) <= last_but_one

    def _status(self, time: float) -> float:
        if self.system != "lighthouse" or not self._fitted:
            return math.nan
        if self._tells_of_darkness(time) or time < self._told_dark_until:
            return Lighthouse.NO_STATION
        return Lighthouse.NO_GEOMETRY if "no_geometry" in self._since else Lighthouse.IN_USE
