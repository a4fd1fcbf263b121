"""The nominal controller's tuned numbers. A separation is the ellipsoid's semi-axis."""

from typing import NamedTuple


class FunctionTuning(NamedTuple):
    verification: float = 1.0  # lambda, the weight of the term that verifies a relation
    root: float = 4.0  # h in B^(1/h), which tempers the product of the other relations
    correction: float = 0.3  # Y, m^2, the most that is added to move a drone off its goal
    onset: float = 0.2  # X as a share of G at the goals, so that drones can settle on them
    least_proximity: float = 1e-3  # keeps the logarithm finite inside d_nav


class SteeringTuning(NamedTuple):
    braking: float = 1.8  # m/s^2 planned for the approach to a goal, at up to 1 m/s
    braking_share: float = 0.55  # the most of a drone's sideways authority that is planned on
    max_accel: float = 3.0  # m/s^2 sideways, at up to 1 m/s; the rest is for the filter and paths
    max_vertical_accel: float = 2.0  # m/s^2, likewise
    lift_off_accel: float = 1.6  # m/s^2; a link that drops then leaves this thrust on
    lift_off_height: float = 0.2  # m, below which that holds, to keep such a drone off the ceiling
    max_climb: float = 0.7  # m/s, up or down, toward a goal
    max_sink: float = 0.6  # m/s, in a landing
    touch_down: float = 0.3  # m/s at which a landing meets the floor
    flare_height: float = 0.1  # m, by which it has slowed to that
    gain_growth: float = 0.25  # share for each m/s of `max_speed` above 1, for a brisk arrival
    max_gain_factor: float = 1.5  # the most by which the gains grow
    settling: float = 0.1  # m from the goal, within which they return to their settings


class GiveWayTuning(NamedTuple):
    look_ahead: float = 1.2  # s at cruise speed, within which something is in the way
    least_cruise: float = 0.5  # m/s, so that a slow flight still looks far enough
    corridor: float = 2.2  # separations, the half-width of "ahead"
    farthest: float = 1.2  # m; where a drone stands now matters only at close quarters
    fastest: float = 1.5  # m/s; and only to a slow drone
    speed_slope: float = 2.0  # s/m, with which the turn fades out toward that speed
    edge_slope: float = 2.0  # the turn is full in the inner half of the corridor and the reach
    goal_slope: float = 4.0  # 1/m, with which it fades out for what is beyond the goal
    least_speed: float = 0.3  # m/s; a drone ahead that is slower is in a standing drone's way
    least_level: float = 0.35  # sine off the vertical, below which a way has no right-hand side
    least_offset: float = 0.2  # separations, below which a drone above or below has none either


class PassingTuning(NamedTuple):
    distance: float = 2.0  # separations at which to pass, so that neither has to brake
    height: float = 1.5  # separations above or below, beyond which no turn is needed
    look_ahead: float = 1.5  # s within which a meeting is turned for
    horizon_slope: float = 3.0  # the turn sets in over the furthest third of that time
    arrival_slope: float = 4.0  # and fades out for a meeting in the last quarter of the way
    left_slope: float = 2.0  # and for one who is well on the left, and had better stay there
    closing_slope: float = 4.0  # per cosine; and for one who is already abeam
    parked_speed: float = 0.4  # m/s of intent, as when a drone has been nudged off its goal


class DeadlockTuning(NamedTuple):
    progress: float = 0.08  # m closer to the goal that count as progress, at 1 m/s or more
    parked_time: float = 1.5  # s without progress, after which it heads in among parked drones
    parked_slope: float = 3.0  # its turn for them fades out over the last third of that time
    least_push: float = 0.4  # share of all neighbours' push that stays; less slows its detours
    stall_time: float = 2.5  # s without progress, after which it takes a detour
    near_goal: float = 0.25  # m; closer than this a drone is crowded, not stuck
    new_goal: float = 0.1  # m; a goal that moves further in one tick is a new one
    first_length: float = 0.6  # m; each further detour is longer, to get round larger things
    max_length: float = 3.0  # m, the longest
    speed_share: float = 0.8  # of `max_speed`, at which a detour is flown
    climb: float = 0.4  # m/s up or down at most, to get over or under
    turn: float = 1.75  # rad from the way to the goal: to the side, and a little backward
    turn_spread: float = 0.2  # rad by which that varies, so that no two detours mirror each other
    phase_step: float = 2.4  # rad a drone in that variation: the golden angle, which never repeats
    climb_step: float = 1.3  # rad an attempt in the climb's variation, out of step with the turn's


class RenewalTuning(NamedTuple):
    """The drones of a large swarm take turns to look at their neighbours."""

    fewest: int = 24  # drones on each tick, so that in a swarm of up to this many none waits
    period: float = 0.04  # s in which all have looked: 4 cm at 1 m/s, of a metre that they look


class NavigationTuning(NamedTuple):
    function: FunctionTuning = FunctionTuning()
    steering: SteeringTuning = SteeringTuning()
    give_way: GiveWayTuning = GiveWayTuning()
    passing: PassingTuning = PassingTuning()
    deadlock: DeadlockTuning = DeadlockTuning()
    renewal: RenewalTuning = RenewalTuning()


NAVIGATION_TUNING = NavigationTuning()
