"""What goes into one step and what comes out. The log stores exactly these.

Arrays have a drone axis and are in the world frame. A step never changes a record that it has
returned, so another thread may read it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from cfswarm.control.learning.regression_messages import Regression
from cfswarm.control.safety.tangent_messages import Tangents
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.events import Event, FlightCommand
from cfswarm.core.observation import Match, Observation, PoseFrame
from cfswarm.core.setpoints import Setpoints

if TYPE_CHECKING:
    from cfswarm.control.learning.learner import Refit, RefitRequest
    from cfswarm.control.routing.messages import Route, RouteRequest
    from cfswarm.mission.planning.legs import Plan, PlanRequest


class Mode(IntEnum):
    """A drone's `Phase` as people are shown it. Logs store the numbers."""

    GROUNDED = 0
    TAKING_OFF = 1
    FLYING = 2
    HOLDING = 3
    LANDING = 4
    BLIND_DESCENT = 5
    ADRIFT = 6  # no longer obeys: its link or its motors are gone
    CUT = 7  # motors off after a tumble or a blind descent
    STOPPED = 8  # emergency stop


class Duty(IntEnum):
    """Whether a drone can be counted on. Logs store the numbers."""

    ON_DUTY = 0  # it flies the orders of its post, or stands ready to
    SPARE = 1  # it stands ready to take over a post
    OUT = 2  # it has dropped out, and stays out until it is restarted
    UNCHECKED = 3  # it is hidden, handled or off, or has not passed its own preflight


class CodeNames(NamedTuple):
    """All that the step and the log know of a user's code. What is not given has no name."""

    controller: str = ""
    barriers: tuple[str, ...] = ()
    learner: str = ""


NO_CODE = CodeNames()


@dataclass(slots=True)
class StepInput:
    observation: Observation  # with `truth` taken out
    commands: tuple[FlightCommand, ...] = ()
    refits: tuple["Refit", ...] = ()  # the fits that take effect on this tick
    plans: tuple["Plan", ...] = ()  # likewise
    routes: tuple["Route", ...] = ()  # likewise
    tangents: tuple[Tangents, ...] = ()  # of a user's barriers; the log holds them whole
    regressions: tuple[Regression, ...] = ()  # of a user's learner; likewise


@dataclass(slots=True)
class Progress:
    """How far the steps, or a script's orders, have got. They are numbered from 1."""

    settled: bool  # orders are taken from now on
    begun: int
    unfinished: list[int]  # the numbers of those that are being flown
    busy: Bools  # (n,) it is flying an order
    share: float  # of all steps that is done
    done: bool  # nothing is left to fly


@dataclass(slots=True)
class StepOutput:
    time: float  # s since the first step
    setpoints: Setpoints
    phase: str  # the leg's label, for people
    progress: float  # share of the mission's steps that is done
    mode: Ints  # (n,) `Mode`
    position: Floats  # (n, 3) m, estimated for now
    velocity: Floats  # (n, 3) m/s
    yaw: Floats  # (n,) rad
    goal: Floats  # (n, 3) m
    pose_age: Floats  # (n,) s since the last accepted pose
    nearest: Ints  # (n,) the neighbour with the least separation; -1 for a lone drone
    separation: Floats  # (n,) to it, in units of `safety.separation`; NaN for a lone drone
    distance: Floats  # (n,) m to the closest other drone; NaN for a lone drone
    nominal: Floats  # (n, 3) m/s^2 that the nominal controller asked for; NaN if it failed
    correction: Floats  # (n,) N by which the filter changed the nominal input
    feasible: bool
    deficit: float  # the largest shortfall from the GP-tightened condition
    active_pairs: Ints  # (k, 2) pairs whose constraint binds
    disturbance: Floats  # (n, 3) m/s^2, the learner's mean
    bound: Floats  # (n,) m/s^2, the learner's bound on its own error
    learner_error: Floats  # (n,) m/s^2, newest out-of-sample error; NaN on ticks with none
    learner_error_bound: Floats  # (n,) m/s^2, the bound that was claimed for that sample
    implementation_error: Floats  # (n,) N, |attitude error + GP error|; NaN on the floor
    implementation_bound: Floats  # (n,) N
    goal_error: float | None  # m, the worst drone, on the tick that ends a step in the air
    events: tuple[Event, ...]
    refit_requests: tuple["RefitRequest", ...]
    outcome: Literal["completed", "partial", "aborted"] | None  # set on the last tick
    arrived: Bools | None = None  # (n,) the drones that `goal_error` is about; None: all
    matches: tuple[Match, ...] | None = None  # None unless a drone is tracked by markers
    # (m, 3) m, each obstacle's `center` now; NaN for one never seen. None unless one moves.
    obstacles: Floats | None = None
    assumptions_held: bool | None = None  # those of the guarantee; None for another filter
    plan_requests: tuple["PlanRequest", ...] = ()
    orders: Progress | None = None  # None in a log that is older than this field
    duty: Ints | None = None  # (n,) `Duty`; likewise
    # (n,) the drone whose orders each one flies: itself, unless it is or was a spare. -1: none.
    post: Ints | None = None
    obstacle_yaw: Floats | None = None  # (m,) rad, of each one's own x axis; None unless one moves
    route_requests: tuple["RouteRequest", ...] = ()
    # (n,) rad, the heading of a user's controller that commands an attitude; NaN if not flown
    nominal_yaw: Floats | None = None
    signals: dict[str, Floats] | None = None  # that controller's own
    barriers: Floats | None = None  # the least value of each of a user's barriers
    code_requests: tuple[Any, ...] = ()  # to a user's barriers and learner; no log holds them


@dataclass(slots=True)
class Tick:
    """One turn of the loop, as the log, the summary and viewers receive it."""

    index: int
    inputs: StepInput
    outputs: StepOutput
    step_ms: float  # wall time of the pure step
    true_position: Floats | None = None  # (n, 3) m, in simulation
    true_learner_error: Floats | None = None  # (n,) m/s^2, in simulation; NaN on the floor

    @property
    def frames(self) -> list[PoseFrame]:
        """The poses that were measured for this tick, with those found among the markers."""
        frames, matches = self.inputs.observation.frames, self.outputs.matches
        if matches is None:
            return frames
        return [frame for frame in frames if frame.markers is None] + [m.frame for m in matches]
