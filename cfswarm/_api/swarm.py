"""A flight whose orders come from a script."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from cfswarm._api import arguments
from cfswarm._api.arguments import Angles, Drones, Vectors, only
from cfswarm._api.missions import FilePath, FlightError, loaded, mention_compiling, options_of
from cfswarm._api.stand_ins import by_post, renamed
from cfswarm.autopilot.answers import Controller
from cfswarm.autopilot.records import Duty
from cfswarm.backends.protocol import Backend
from cfswarm.backends.registry import names_real_lab
from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.events import FlightCommand, Target
from cfswarm.flight.script.local import LocalStation
from cfswarm.flight.script.separate import SeparateStation
from cfswarm.flight.script.status import Station, Status
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.barriers import Barrier
from cfswarm.flight.user.code import InlineCode, UserCode, with_learner
from cfswarm.flight.user.places import barrier_judge
from cfswarm.mission.files.load import parse_step
from cfswarm.mission.planning.carried import CarriedSolids
from cfswarm.mission.planning.feasibility import check_step
from cfswarm.mission.planning.plan import is_slow
from cfswarm.mission.planning.roster import airborne_after, drones_of, mask_of, spares_of
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Land, Step, Takeoff, parts_of, step_to_json

_BACKLOG = 16  # orders, and two more for each drone, that may wait for the loop
_LONGEST_READ = 3.0  # s; a backend that reads parameters answers within one


class Move:
    """A step that a `Swarm` was given. It is also done once new orders have taken its drones."""

    def __init__(self, swarm: "Swarm", number: int) -> None:
        self._swarm, self._number = swarm, number
        self._asked_at = -math.inf

    @property
    def done(self) -> bool:
        swarm = self._swarm
        if not (self._is_over() or swarm._left) and swarm._station.simulated:
            if swarm.time == self._asked_at:  # a loop that only polls would never end
                swarm.sleep(swarm._status.period)
            self._asked_at = swarm.time
        return self._is_over() or swarm._status.has_finished(self._number)

    def wait(self) -> None:
        if not self._is_over():
            self._swarm._wait(lambda status: status.has_finished(self._number))

    def _is_over(self) -> bool:
        status = self._swarm._station.status()
        return self._swarm._left or (status is not None and status.has_finished(self._number))


class Swarm:
    """A flight whose steps come from a script; the mission's own steps are left out.

    Use it in a `with` block; the arguments are those of `fly`. A step returns when it is done, or
    with `wait=False` at once. A new order for a drone replaces its old one, and a drone that has
    none holds its goal. Leaving the block lands the swarm.
    """

    def __init__(
        self,
        mission: Mission | FilePath,
        *,
        backend: str | Backend = "sim",
        controller: Controller | None = None,
        barriers: Sequence[Barrier] = (),
        learner: Any = None,
        seed: int = 0,
        log: FilePath | bool = True,
    ) -> None:
        mission, learner = with_learner(loaded(mission), learner)
        self._mission = mission.model_copy(update={"steps": ()})
        code = UserCode.checked(controller, barriers, learner)
        options = options_of(backend, code, seed, log)
        self._barriers = InlineCode(UserCode(barriers=code.barriers))  # to judge the orders by
        kind = SeparateStation if names_real_lab(backend) else LocalStation
        self._station: Station = kind(self._mission, options)
        self._stack = ExitStack()
        self._ordering = threading.RLock()
        self._given = 0  # orders
        self._brightest = 0.0  # of every colour's parts
        self._entered = self._left = False
        self.names: tuple[str, ...] = tuple(self._mission.names)
        self._planned_aloft = np.zeros(len(self.names), dtype=bool)  # once all orders are flown

    def __enter__(self) -> Self:
        mention_compiling()
        with ExitStack() as stack:
            stack.enter_context(self._station)
            self._entered = True
            stack.push(self._leave)
            self._wait(lambda status: status.orders.settled)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def summary(self) -> Summary | None:
        """Once the flight is over."""
        ending = self._station.ending()
        return ending if isinstance(ending, Summary) else None

    @property
    def time(self) -> float:
        """The flight's clock, s, as in its log."""
        return self._status.time

    @property
    def positions(self) -> Floats:
        """(drones, 3) m, as estimated on the latest tick."""
        return self._status.position.copy()

    @property
    def velocities(self) -> Floats:
        """(drones, 3) m/s, likewise."""
        return self._status.velocity.copy()

    @property
    def yaws_deg(self) -> Floats:
        """(drones,) counter-clockwise from +x."""
        return np.degrees(self._status.yaw)

    @property
    def bodies(self) -> dict[str, Floats]:
        """(3,) m: where each moving obstacle's body is, or was last seen, by its name."""
        status, carried = self._status, CarriedSolids(self._mission)
        if status.obstacles is None:
            return {}
        placed = carried.as_logged(status.obstacles, status.obstacle_yaw)
        return dict(zip(carried.names, carried.body_positions(placed), strict=True))

    @property
    def firmware_log(self) -> dict[str, Floats]:
        """(drones,) the newest report of each of the mission's `firmware_log`; NaN before one."""
        names, values = self._mission.firmware_log.variables, self._status.variables
        if values is None:
            values = np.full((len(self.names), len(names)), np.nan)
        return dict(zip(names, values.T.copy(), strict=True))

    @property
    def batteries(self) -> Floats:
        """(drones,) V, as each last reported it: under load if it flies. NaN before a report."""
        volts = self._status.battery
        return np.full(len(self.names), np.nan) if volts is None else np.array(volts, dtype=float)

    @property
    def available(self) -> tuple[str, ...]:
        """The drones that fly their orders, or stand ready to."""
        duties = zip(self.names, self._status.duty, strict=True)
        return tuple(name for name, duty in duties if duty in (Duty.ON_DUTY, Duty.SPARE))

    @property
    def flown_by(self) -> dict[str, str]:
        """By the name in an order, the drone that now flies it. One that has none is left out."""
        posts = zip(self._status.post.tolist(), self.names, strict=True)
        return {self.names[post]: name for post, name in sorted(posts) if post >= 0}

    @property
    def events(self) -> list[dict[str, Any]]:
        """All so far, oldest first, in the form of the summary's."""
        self._station.status()
        return [asdict(event) for event in tuple(self._station.news.events)]

    def takeoff(
        self, height: float | Mapping[str, float] = 1.0, drones: Drones = None, *, wait: bool = True
    ) -> Move:
        """By default all that are on the floor, but for the spares."""
        return self.step({"takeoff": {"height": height}, **only(drones)}, wait=wait)

    def go_to(self, goals: Vectors, *, yaw_deg: Angles = None, wait: bool = True) -> Move:
        """Drones that are not named keep their goals."""
        places = arguments.vectors("goto", goals, self.names)
        return self.step({"goto": places, "yaw_deg": yaw_deg}, wait=wait)

    def formation(
        self,
        shape: str | None = None,
        drones: Drones = None,
        *,
        points: Sequence[Sequence[float]] | Floats | None = None,
        wait: bool = True,
        **options: Any,
    ) -> Move:
        """A `ring`, `line` or `grid`, or any (k, 3) `points`. The `options` are the step's."""
        given = {"shape": shape, "points": points} | options
        return self.step({"formation": given}, drones, wait=wait)

    def hold(self, seconds: float, drones: Drones = None, *, wait: bool = True) -> Move:
        """Wait. The `drones` that are named also stop whatever they were flying."""
        return self.step({"hold": seconds, **only(drones)}, wait=wait)

    def land(
        self, drones: Drones = None, *, at: Vectors | str | None = None, wait: bool = True
    ) -> Move:
        """By default all that are in the air, where they are.

        `at` is "start", or x and y by drone, m; a z chooses among shelves.
        """
        places = at if at is None or isinstance(at, str) else arguments.places(at, self.names)
        return self.step({"land": {"at": places}, **only(drones)}, wait=wait)

    def step(
        self, step: Mapping[str, Any] | str, drones: Drones = None, *, wait: bool = True
    ) -> Move:
        """Any step, as a mission file gives it. One that cannot be flown raises `InputError`."""
        self._require_flight()
        if not isinstance(step, str) or drones is not None:
            step = ({step: None} if isinstance(step, str) else dict(step)) | only(drones)
        parsed = parse_step(self._mission, by_post(step, self._spares_posts()))
        with self._ordering:
            self._call_back(parsed)
            self._check(parsed, wait)
            order = FlightCommand("step", "script", step_to_json(parsed), slow=is_slow(parsed))
            move = Move(self, self._give(order))
            self._planned_aloft = airborne_after(self._mission, parsed, self._planned_aloft)
        if wait:
            move.wait()
        return move

    def set_goal(
        self, goals: Vectors, *, velocity: Vectors | None = None, yaw_deg: Angles = None
    ) -> None:
        """Head for these goals, m, and stay there. Returns at once, so it can be streamed.

        The motion of a goal is found from the stream, unless its `velocity` is given.
        """
        places = arguments.vectors("set_goal", goals, self.names)
        rates = arguments.vectors("set_goal: velocity", velocity or {}, [*places] or self.names)
        yaws = arguments.radians("set_goal: yaw_deg", yaw_deg, [*places])
        targets = [
            Target(row, places[n], rates.get(n), yaws.get(n)) for row, n in self._rows(places)
        ]
        self._stream("set_goal", targets)

    def set_velocity(self, velocities: Vectors, *, yaw_rate_deg: Angles = None) -> None:
        """Fly at these world-frame velocities, m/s, for 0.5 s unless renewed. Returns at once."""
        rates = arguments.vectors("set_velocity", velocities, self.names)
        turns = arguments.radians("set_velocity: yaw_rate_deg", yaw_rate_deg, [*rates])
        targets = [
            Target(row, None, rates[n], None, turns.get(n, 0.0)) for row, n in self._rows(rates)
        ]
        self._stream("set_velocity", targets)

    def light(self, colour: Sequence[float] | Floats | Vectors, drones: Drones = None) -> None:
        """Red, green and blue, 0 to 255: one for all, or by drone. Returns at once."""
        given = colour if isinstance(colour, Mapping) else dict.fromkeys(self.names, colour)
        colours = arguments.vectors("light", given, self.names, "red, green and blue")
        rounded = {name: [*map(round, rgb)] for name, rgb in colours.items()}
        self.step({"light": rounded}, drones, wait=False)
        self._brightest = max([self._brightest, *map(max, colours.values())])

    def set_param(self, name: str, value: float, drones: Drones = None) -> None:
        """Write the firmware parameter `group.name`. Returns at once."""
        self.step({"params": {name: arguments.number(name, value)}}, drones, wait=False)

    def get_param(self, name: str) -> Floats:
        """(drones,) the firmware parameter `group.name`; NaN for a drone that does not answer."""
        self._require_flight()
        with self._ordering:
            readings, heard = self._station.news.readings, len(self._station.news.readings)
            number = self._give(
                FlightCommand("read", "script", parameter=arguments.parameter(name))
            )
        self._wait(lambda status: status.orders.begun >= number)
        give_up = self.time + _LONGEST_READ

        def answers() -> list[Floats]:
            return [each.values for each in readings[heard:] if each.name == name]

        self._wait(lambda status: bool(answers()) or status.time > give_up)
        if np.isnan(answers()[:1]).all():
            raise InputError(f"get_param: no drone gave a value for {name!r}; check its spelling")
        return np.array(answers()[0], dtype=float)

    def stop(self) -> None:
        """Emergency stop: cut every motor. The drones fall, and stay locked until restarted."""
        if self._left or not self._entered:
            self._require_flight()
        self._station.submit(FlightCommand("stop", "script"))
        self._station.wait(lambda status: False)

    def sleep(self, seconds: float) -> None:
        """Wait on the flight's clock, to the nearest tick. This is what advances a simulation."""
        self._require_flight()
        now, seconds = self._status, arguments.number("sleep", seconds)
        end = now.time + max(seconds - now.period / 2, 1e-9)
        self._wait(lambda status: seconds <= 0 or status.time >= end)

    @property
    def _status(self) -> Status:
        if not self._left:
            self._require_flight()  # so that a script which only polls hears of the end
        if (status := self._station.status()) is None:
            raise RuntimeError("this Swarm has not flown")
        return status

    def _require_flight(self) -> None:
        if self._left or not self._entered:
            raise RuntimeError("a Swarm flies only inside its `with` block")
        if (ending := self._station.ending()) is not None:
            raise FlightError(ending) if isinstance(ending, Summary) else ending

    def _wait(self, until: Callable[[Status], bool]) -> None:
        self._station.wait(until)
        self._require_flight()

    def _spares_posts(self) -> dict[str, str | None]:
        """What the name of each spare means in an order: the post that it flies, if any."""
        spares = {name: None for name, drone in self._mission.drones.items() if drone.spare}
        flying = {name: post for post, name in self.flown_by.items()} if spares else {}
        return {name: flying.get(name) for name in spares}

    def _rows(self, named: Iterable[str]) -> Iterable[tuple[int, str]]:
        """Each post's row, and the name under which it is given."""
        posts = renamed({name: name for name in named}, self._spares_posts())
        return [(self.names.index(post), name) for post, name in posts.items()]

    def _call_back(self, step: Step) -> None:
        """A drone that dropped out in the air, and has since passed its preflight, may take off."""
        parts = [part for part in parts_of(step) if isinstance(part, Takeoff)]
        if not parts or spares_of(self._mission).any():
            return
        status = self._status
        named = [name for part in parts for name in part.drones or self.names]
        back = mask_of(self._mission, named) & self._planned_aloft & (status.duty == Duty.SPARE)
        back &= ~np.isin(range(len(back)), status.post)
        if back.any():
            self.land([name for name, each in zip(self.names, back, strict=True) if each])
            self._wait(lambda status: not (status.duty[back] == Duty.SPARE).any())

    def _check(self, step: Step, waits: bool) -> None:
        own, airborne = drones_of(self._mission, step, self._planned_aloft), self._planned_aloft
        if own.any():
            self._wait(lambda status: status.orders.begun >= self._given)
        status = self._status
        rows = np.flatnonzero(status.post >= 0)  # by post; a vacant one may end up anywhere
        goals = np.full_like(status.goal, np.nan)
        goals[status.post[rows]] = np.where(
            airborne[status.post[rows], None], status.goal[rows], status.position[rows]
        )
        vacant = np.isnan(goals[:, 0])
        # Without waiting, a script may yet send the others away: that is how two drones swap.
        goals[~own & (status.orders.busy | (airborne & (not waits)))] = np.nan
        mission = self._station.mission
        on_the_spot = isinstance(step, Land) and step.land.at is None  # which no barrier forbids
        judge = None if on_the_spot else barrier_judge(mission, self._barriers)
        findings = check_step(mission, step, goals, airborne, vacant, judge)
        if refusals := [each for each in findings if not each.warning]:
            lines = (f"{each.drone or 'swarm'}: {each.cause}; {each.mend}" for each in refusals)
            raise InputError("\n".join(lines))

    def _stream(self, call: str, targets: Sequence[Target]) -> None:
        self._require_flight()
        with self._ordering:
            if down := [self.names[t.drone] for t in targets if not self._planned_aloft[t.drone]]:
                who = ", ".join(down)
                raise InputError(f"`{call}` while on the floor ({who}); call `takeoff` first")
            self._give(FlightCommand("stream", "script", targets=tuple(targets)))

    def _give(self, order: FlightCommand) -> int:
        """Returns its number. A loop that never sleeps is held to the flight's pace."""
        oldest = self._given - _BACKLOG - 2 * len(self.names)
        self._wait(lambda status: status.orders.begun > oldest)
        self._station.submit(order)
        self._given += 1
        return self._given

    def _leave(self, raised: type[BaseException] | None, *details: Any) -> None:
        self._left = True
        ending = (
            FlightCommand("finish")
            if raised is None
            else FlightCommand("land", "the script raised")
        )
        self._station.submit(ending)
        self._station.wait(lambda status: False)
        if 0 < self._brightest <= 1:  # only now, since a fade also passes through such colours
            logging.getLogger("cfswarm").warning(
                "The lights stayed dark: colours go from 0 to 255."
            )
        if raised is None and isinstance(failure := self._station.ending(), BaseException):
            raise failure
