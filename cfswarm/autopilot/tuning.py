"""The tuned numbers of the whole step: one frozen record for each stage. The log holds them."""

from typing import NamedTuple

from cfswarm.control.estimation.tuning import BodyTuning, DatingTuning, EstimatorTuning
from cfswarm.control.learning.tuning import LearnerTuning
from cfswarm.control.navigation.tuning import NavigationTuning
from cfswarm.control.routing.tuning import RoutingTuning
from cfswarm.control.safety.tuning import SafetyTuning
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.control.tuning import MappingTuning, SwingTuning
from cfswarm.core.descent import DescentTuning
from cfswarm.core.observation import FIRMWARE_WATCHDOG
from cfswarm.supervision.battery_forecast import ForecastTuning
from cfswarm.supervision.failsafes.tuning import FailsafeTuning
from cfswarm.supervision.fitness import FitnessTuning
from cfswarm.supervision.identity.tuning import IdentityTuning


class ObstacleTuning(NamedTuple):
    body: BodyTuning = BodyTuning(bandwidth=25.0)  # a hand starts and stops in tenths of a second
    acceleration: float = 0.5  # m/s^2 that the filter allows for in advance; it reacts to more
    position_error: float = 0.02  # m, of a body that is seen
    velocity_error: float = 0.05  # m/s, likewise
    yaw_error: float = 0.02  # rad, likewise; it matters at the far end of a box
    # rad/s, beyond which the circle round a box claims less room than the speed of its corners
    fastest_spin: float = 0.8
    settled_spin: float = 0.3  # rad/s, under which it is a box again; lower, so it does not flicker
    growth: float = 0.3  # m/s, of the room around one that is not seen
    max_growth: float = 0.25  # m, so that it does not push the drones into the walls
    hidden_after: float = 0.3  # s; a briefer dropout is not worth a warning
    lost_after: float = 2.0  # s, by when it could be anywhere


class ArrivalTuning(NamedTuple):
    distance: float = 0.035  # m from its goal, within which a drone has arrived
    speed: float = 0.2  # m/s, so that it is not just passing
    yaw: float = 0.05  # rad
    strict_time: float = 1.5  # s near the goals, after which the distance grows
    growth: float = 0.02  # m/s; in gusts, a large swarm is never all within the first distance
    loosest: float = 0.07  # m, just under `notable_miss`
    notable_miss: float = 0.08  # m, beyond which the operator is told
    crowded: float = 0.35  # m; this close, only the filter or the wind can be holding a drone off
    parked_room: float = 0.2  # m beyond the separation, within which a parked drone blocks a goal
    crowded_time: float = 6.0  # s, after which waiting will not help


class StreamTuning(NamedTuple):
    life: float = 0.5  # s for which a velocity holds, and the longest gap in a moving goal
    fastest: float = 2.0  # m/s, unless `control.max_speed` is more
    bandwidth: float = 18.0  # rad/s of the filter that finds a goal's velocity and acceleration
    jump: float = 0.25  # m from where the goal was expected: a new goal, rather than a moving one
    missed_goals: float = 2.5  # usual gaps without a change, after which a goal stands still
    acceleration: float = 3.0  # m/s^2, the most that is fed forward
    braking: float = 1.5  # m/s^2 planned before a face of the arena, so that the filter need not
    leash: float = 0.15  # m that a velocity's reference may get away from a drone that is held back
    yaw_leash: float = 0.6  # rad, likewise
    lowest: float = 0.15  # m above the floor, so that a stream cannot land a drone


class SequencerTuning(NamedTuple):
    settle_time: float = 0.4  # s of poses and zero thrust before the first take-off
    steps_a_tick: int = 32  # bounds the work of a tick, as many steps take no time
    arming_lead: float = 2.0  # s before its lift-off at which a drone on a path is armed
    body: BodyTuning = BodyTuning()  # of one that is orbited
    arrival: ArrivalTuning = ArrivalTuning()
    stream: StreamTuning = StreamTuning()


class ContactTuning(NamedTuple):
    still: float = 0.12  # m/s, well under the speed of a touch-down
    sure_height: float = 0.015  # m above the ground, where standing still is enough
    possible_height: float = 0.3  # m, where the floor must also be seen to carry weight
    carried: float = 0.88  # thrust as a share of hover, less than ground effect explains
    time: float = 0.2  # s for which it must carry that weight
    unseen_sink: float = 0.6  # m/s; and as long as the way to the ground would take at this speed


class LifeTuning(NamedTuple):
    arming_time: float = 5.0  # s that a drone gets to be seen and to arm
    clear_height: float = 0.2  # m above the ground, from where a drone may go sideways
    longest_fall: float = 3.0  # s, from any ceiling
    settling_share: float = 0.4  # of its wait that counts while it must be left untouched
    contact: ContactTuning = ContactTuning()


class CrewTuning(NamedTuple):
    forecast: ForecastTuning = ForecastTuning()
    charge_worth: float = 10.0  # m of flight that a spare is worth for each volt more
    hand_over: float = 0.9  # m from the post at which a spare relieves its drone
    way_home: float = 8.0  # s at `max_speed` that a relieved drone flies to where its spare stood
    joined: float = 0.25  # m from its post, from where a drone flies as the others do
    longest_way: float = 15.0  # s, after which it counts as there, wherever it is held up


class LandingTuning(NamedTuple):
    room: float = 0.12  # m between landing spots, beyond the separation
    margin: float = 1.5  # times a drone's position error, as much as the filter keeps for that
    unsteered_room: float = 0.6  # m more around a drone that is blind or does not obey
    slack: float = 0.08  # m of that which a spot may lose before it is given up
    tolerance: float = 0.01  # m of room that is not worth another spot
    weight: float = 30.0  # m of flight that are worth one of missing room
    reach: float = 4.0  # m within which a spot is sought
    edge: float = 0.15  # m inside the edge of a top, unless that is as small as a dock
    near: float = 0.12  # m from its spot, within which a drone may descend
    exact: float = 0.01  # m in place of that on a top or a given place, for a miss under 3 cm
    funnel: float = 0.08  # m more for each metre of height, in which the rest is made good
    lead: float = 0.2  # s of its drift that count, since it can no longer stop that in time
    slow: float = 0.25  # m/s sideways, likewise
    hysteresis: float = 2.0  # times those, up to which it goes on descending
    patience: float = 4.0  # s, after which they grow, and a spot that was not reached is given up
    closing: float = 0.4  # m/s toward the spot, at which nothing is in its way
    closing_share: float = 0.25  # of the time that then counts
    lowest_approach: float = 0.25  # m above the ground, at which it flies to its spot
    committed: float = 0.03  # m above the ground, under which it lands where it is
    time: float = 15.0  # s that a landing may take, on top of the descent itself
    slowest_descent: float = 0.3  # m/s that this allows for


class WayDownTuning(NamedTuple):
    room: float = 0.4  # m between the ends of two ways, or half of that from an obstacle's side
    spread: float = 0.35  # m more for each metre of height; nine descents of ten drift less
    speed_spread: float = 0.2  # s: m more for each m/s that is to be braked
    wall: float = 0.05  # m inside the arena
    edge: float = 0.1  # m inside the edge of a top, beyond the spread
    passing: float = 0.4  # m between two ways that begin within a layer of each other
    layer: float = 0.5  # m of height
    reaction: float = 0.12  # s before the braking bites
    reach: float = 1.3  # m, the longest move aside
    glide: float = 4.0  # m aside for each metre of height, so that none skids along the floor
    per_tick: int = 3  # ways that are planned anew; the others move with their drones
    weight: float = 4.0  # m aside that are worth one of missing room


class GuidanceTuning(NamedTuple):
    stopping_time: float = 0.35  # s of travel that a stop takes
    straight_up: float = 0.4  # m that a lifting drone aims for, beyond `clear_height`
    hold_room: float = 0.25  # m from the floor and the walls, in which a held drone can dodge
    off_perch: float = 0.07  # m beyond the filter's distance from a top, when that holds again
    fall_wait: float = 3.0  # s for which the others stay up, able to dodge, while one is adrift
    landing: LandingTuning = LandingTuning()
    dodge_room: float = 0.2  # m beyond what the filter must keep, so that it has little to do
    dodge_begin: float = 1.8  # s before an obstacle arrives, when a reference starts to move aside
    dodge_end: float = 1.0  # s before it, when it is aside
    dodge_speed: float = 0.5  # m/s; a wide box is dodged sooner, by the time to cross half of it
    steep: float = 0.5  # level share of an obstacle's speed, under which it comes from above


class MotorTuning(NamedTuple):
    spool_time: float = 0.3  # s, so that a drone does not leap
    idle_share: float = 0.4  # of the thrust asked for, at the start: too little to lift it
    unrisen_share: float = 0.7  # of it, on which a drone that may have left the floor sinks back
    shortest_rest: float = 0.5  # s of zero thrust before the flight is over
    longest_rest: float = FIRMWARE_WATCHDOG + 0.6  # s; it locks if setpoints end while it "flies"
    descent: DescentTuning = DescentTuning()
    sink_gain: float = 3.0  # 1/s with which a blind descent is held to its speed, if that is felt
    most_correction: float = 3.0  # m/s^2
    last_correction: float = 0.1  # m; the sensors miss the floor, so it fades out from this height


class TouchdownTuning(NamedTuple):
    hard_speed: float = 0.8  # m/s, well above that of any landing under the filter
    last_stretch: float = 0.06  # m above the ground, in which no fall can still be stopped
    bounce: float = 0.3  # m; a drone that rises higher is flying again
    stopped: float = 0.2  # m/s downward, under which something has caught it
    silence: float = FIRMWARE_WATCHDOG + 0.7  # s until a silent drone has stopped, and fallen


class OwnCodeTuning(NamedTuple):
    largest_acceleration: float = 30.0  # m/s^2 taken from a controller: three times what it has
    swing: SwingTuning = SwingTuning()
    notable_swing: float = 1.0  # m/s^2 that this limit may withhold before the operator is told
    longest_excess: float = 2.0  # s of asking for more than its `reach`; no dash takes as long
    quiet_time: float = 3.0  # s without a warning's cause, after which it is told anew
    stale_planes: float = 0.2  # s, from when a barrier's planes were asked for; then all pause
    longest_wait: float = 2.0  # s of that, after which all land
    look_ahead: float = 0.6  # s of flight after which a barrier is looked at too, plus a stop's
    braking: float = 2.0  # m/s^2 that this allows for, which is twice what the filter plans
    landing_patience: float = 8.0  # s for which a barrier may hold up a landing that is not urgent
    rounding: float = 1e-9  # by which a barrier's value may be under zero


class Tuning(NamedTuple):
    dating: DatingTuning = DatingTuning()
    tracker: TrackerTuning = TrackerTuning()
    estimator: EstimatorTuning = EstimatorTuning()
    obstacles: ObstacleTuning = ObstacleTuning()
    learner: LearnerTuning = LearnerTuning()
    failsafes: FailsafeTuning = FailsafeTuning()
    sequencer: SequencerTuning = SequencerTuning()
    life: LifeTuning = LifeTuning()
    guidance: GuidanceTuning = GuidanceTuning()
    way_down: WayDownTuning = WayDownTuning()
    navigation: NavigationTuning = NavigationTuning()
    safety: SafetyTuning = SafetyTuning()
    mapping: MappingTuning = MappingTuning()
    motors: MotorTuning = MotorTuning()
    touchdown: TouchdownTuning = TouchdownTuning()
    fitness: FitnessTuning = FitnessTuning()
    crew: CrewTuning = CrewTuning()
    identity: IdentityTuning = IdentityTuning()
    routing: RoutingTuning = RoutingTuning()
    own_code: OwnCodeTuning = OwnCodeTuning()


TUNING = Tuning()
