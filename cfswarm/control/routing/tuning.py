"""The tuned numbers of planning a route, following it and taking turns."""

from typing import NamedTuple


class RouteTuning(NamedTuple):
    comfort: float = 0.2  # m beyond the least gap that a route keeps, where there is room
    sampling: float = 0.4  # m between the roadmap's places along a surface
    most_samples: int = 40  # along one side, so that a long wall costs no more
    open_samples: int = 9  # along each side of the arena, for the space between the obstacles
    roomy_cell: float = 0.4  # m; of the places in a cube this large, the roomiest is kept
    tight_cell: float = 0.2  # m, likewise of those that lack their comfort
    porch: float = 0.25  # m before and behind a very tight place, at which there is another
    tight_cost: float = 1.0  # times its length that a link with no comfort costs more
    entries: int = 32  # of the nearest places, by which a start or a goal may join the roadmap
    spacing: float = 0.1  # m between the points of a route
    sweeps: int = 30  # that pull a route tight, before each halving of its spacing
    ramp: float = 0.5  # m of comfort gained for each metre from an end that has little
    cornering: float = 2.5  # m/s^2 sideways in a bend
    passing_rate: float = 5.0  # m/s for each metre of room, so that the filter need not brake
    slowest: float = 0.5  # m/s, however little room there is
    braking: float = 1.5  # m/s^2 before a bend or an obstacle
    abreast: float = 0.25  # m beyond the separation that two need to pass each other


class PursuitTuning(NamedTuple):
    creeping: float = 0.3  # m/s; routes avoid a slower obstacle, and drones dodge a faster one
    near: float = 0.5  # m from its goal, within which only a way that the filter shuts is blocked
    lowest: float = 0.15  # m above the ground, under which a drone is still lifting off
    new_goal: float = 0.1  # m that a goal moves before it needs another route
    jump: float = 1.0  # m that it moves before the old route is of no use meanwhile
    retry: float = 0.3  # s between two requests for one drone
    look: float = 0.3  # m along the route that a drone heads for
    look_time: float = 0.15  # s of flight more, for the lag of its velocity
    astray: float = 1.0  # m from its route, beyond which it needs another
    far: float = 1.5  # s at `max_speed` to the goal that the navigation function is given
    progress: float = 0.1  # m along the route that count as progress
    patience: float = 1.0  # s without any, after which a step's time runs again


class LaneTuning(NamedTuple):
    queue: float = 1.0  # m before a narrow place, beyond the way to stop, at which turns are given
    stopping_time: float = 0.35  # s of travel that a stop takes
    exit: float = 0.8  # m beyond a narrow place that its drone keeps clear
    lane: float = 0.24  # m beyond the separation, around the way of a drone that has its turn
    headway: float = 0.6  # m between two that go through one after the other
    same_way: float = 0.3  # cosine between two routes, above which one can follow the other
    reach: float = 1.2  # m within which a drone seeks a place out of the way
    weight: float = 10.0  # m of flight that are worth being out of a lane
    renewal: float = 0.2  # s between two such searches


class RoutingTuning(NamedTuple):
    route: RouteTuning = RouteTuning()
    pursuit: PursuitTuning = PursuitTuning()
    turns: LaneTuning = LaneTuning()
