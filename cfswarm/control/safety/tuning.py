"""The safety filter's tuned numbers. docs/method.md says which of them the guarantee rests on."""

from typing import NamedTuple


class UncertaintyTuning(NamedTuple):
    max_attitude_error: float = 1.0  # m/s^2; a larger one is for the failsafes
    unsteered_error: float = 1.0  # m/s^2, in the acceleration of a drone that does not obey
    coasting_error: float = 1.5  # m/s^2, which grows into an error in an unseen drone's position
    error_growth: float = 0.15  # m/s, of the room around a drone that does not obey
    max_position_error: float = 0.5  # m, so that such a drone does not claim the whole arena


class AuthorityTuning(NamedTuple):
    least_lift: float = 0.75  # of hover; the less thrust, the more tilt a sideways push takes
    climb_share: float = 0.6  # of the thrust beyond hover; tilt gets the rest
    least_sideways: float = 0.8  # m/s^2, so that a drone can steer however scarce its thrust
    unsure_sideways: float = 1.0  # m/s^2 with no known heading: room for the heading's excitation
    floor_share: float = 0.35  # of the sideways authority at lift-off, where a leg could catch
    full_tilt_height: float = 0.06  # m, from which it has all of it


class BarrierTuning(NamedTuple):
    reserve: float = 0.1  # share of its authority that a body may hold back, and still be braking
    least_braking: float = 0.25  # share that must be left after the errors, or nothing is promised
    planned_braking: float = 0.65  # share that the gains' barrier counts on, so that it acts first
    longest_look: float = 2.0  # s along a pair's path, beyond which it says little
    slight: float = 0.5  # a plane that leaves this share of the input toward it needs no better one
    fall: float = 100.0  # m of air that a falling drone claims: all that is under it


class SolverTuning(NamedTuple):
    tightening: float = 0.02  # m/s^2 above each lower bound, so that the answer truly meets it
    sweeps: int = 150  # bounds the work of a tick
    max_dual: float = 1e4  # an impossible row must not wind up without end
    softness: float = 0.02  # shortfall per unit of multiplier, where the rows cannot all be met


class SafetyTuning(NamedTuple):
    uncertainty: UncertaintyTuning = UncertaintyTuning()
    authority: AuthorityTuning = AuthorityTuning()
    barrier: BarrierTuning = BarrierTuning()
    solver: SolverTuning = SolverTuning()
    osqp_tolerance: float = 1e-6  # m^2/s^2, so that the paper's filter meets its rows
    osqp_iterations: int = 1000  # bounds the work of a tick


SAFETY = SafetyTuning()
