"""The safety filter's tuned numbers. docs/method.md says which of them the guarantee rests on."""

from typing import NamedTuple


class UncertaintyTuning(NamedTuple):
    max_attitude_error: float = 1.0  # m/s^2; a larger one is for the failsafes
    unsteered_error: float = 1.0  # m/s^2, in the acceleration of a drone that does not obey
    coasting_error: float = 1.5  # m/s^2, which grows into an error in an unseen drone's position
    error_growth: float = 0.15  # m/s, of the room around a drone that does not obey
    max_position_error: float = 0.5  # m, so that such a drone does not claim the whole arena
    sunk: float = 0.6  # share of that room which need not reach upward, once it is down


class AuthorityTuning(NamedTuple):
    least_lift: float = 0.75  # of hover; the less thrust, the more tilt a sideways push takes
    climb_share: float = 0.6  # of the thrust beyond hover; tilt gets the rest
    least_sideways: float = 0.8  # m/s^2, so that a drone can steer however scarce its thrust
    unsure_sideways: float = 1.0  # m/s^2 with no known heading: room for the heading's excitation
    floor_share: float = 0.35  # of the sideways authority at lift-off, where a leg could catch
    full_tilt_height: float = 0.06  # m, from which it has all of it


class FenceTuning(NamedTuple):
    least_weight: float = 0.2  # of a unit normal; with less to act along, a row would only shove
    push: float = 0.7  # m/s at most, at which a drone is sent back behind a user's barrier
    push_gain: float = 4.0  # 1/s, with which it is held to that
    release: float = 0.2  # s over which a correction fades; a cycle of rocking takes as long
    released: float = 0.01  # m/s^2, at which it is gone


class BarrierTuning(NamedTuple):
    reserve: float = 0.1  # share of its authority that a body may hold back, and still be braking
    headroom: float = 0.5  # share of the braking that may be lost during a stop, as bounds move
    least_braking: float = 0.25  # share of its authority, the least that a stop counts on
    gentle: float = 0.8  # share of that braking for the gains' barrier, so that it acts first
    feeble: float = 0.25  # m/s^2; bodies that can brake even less claim no more room for that
    foresight: float = 1.6  # times the time to act; with less, two brake who would have passed
    longest_look: float = 2.0  # s along a pair's path, beyond which it says little
    least_turn: float = 0.05  # rad; a path that cannot turn the plane this far is not followed
    slight: float = 0.25  # share of the input toward a plane at which the gains' barrier sets in
    fall: float = 100.0  # m of air that a falling drone claims: all that is under it
    fence: FenceTuning = FenceTuning()


class AscentTuning(NamedTuple):
    tightening: float = 0.02  # m/s^2 above each lower bound, so that the answer truly meets it
    sweeps: int = 150  # bounds the work of a tick
    max_dual: float = 1e4  # an impossible row must not wind up without end


class OsqpTuning(NamedTuple):
    tolerance: float = 0.005  # in the rows' unit; they are tightened by four times as much
    infeasibility: float = 1e-2  # of its proof that the rows conflict, which then comes sooner
    step: float = 10.0  # its first rho; in a crowd the multipliers are large
    work: int = 250_000  # iterations times constraints, which bounds the time of one solve
    least_iterations: int = 50  # however large the problem
    most_iterations: int = 1000  # however small


class SolverTuning(NamedTuple):
    ascent: AscentTuning = AscentTuning()
    osqp: OsqpTuning = OsqpTuning()
    sides: int = 24  # of the polygon that stands for a disc in OSQP; it lacks under 1 % of it
    softness: float = 0.02  # shortfall per unit of multiplier, where the rows cannot all be met


class ThrustTuning(NamedTuple):
    osqp: OsqpTuning = OsqpTuning(1e-6, 1e-4, 1.0)  # its rows can have very small weights
    softness: float = 1e-4  # and so must be stiffer


class SafetyTuning(NamedTuple):
    uncertainty: UncertaintyTuning = UncertaintyTuning()
    authority: AuthorityTuning = AuthorityTuning()
    barrier: BarrierTuning = BarrierTuning()
    solver: SolverTuning = SolverTuning()
    thrust: ThrustTuning = ThrustTuning()


SAFETY = SafetyTuning()
