"""What a script knows of its flight, and the interface through which it learns it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, Self

from cfswarm.autopilot.records import Progress, Tick
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.events import Event, FlightCommand
from cfswarm.core.observation import Reading
from cfswarm.flight.loop import Loop
from cfswarm.flight.summary import Summary
from cfswarm.mission.schema.mission import Mission

_WARNED_OF = ("dropped_out", "unfit")


@dataclass(slots=True)
class Status:
    """As of one tick."""

    time: float  # s
    period: float  # s between ticks
    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    yaw: Floats  # (n,) rad
    goal: Floats  # (n, 3) m
    orders: Progress
    variables: Floats | None  # (n, k) of `firmware_log`
    obstacles: Floats | None  # (m, 3) m, as `StepOutput` has them
    obstacle_yaw: Floats | None  # (m,) rad, likewise
    battery: Floats | None  # (n,) V
    duty: Ints  # (n,) `Duty`
    post: Ints  # (n,) as in `StepOutput`

    @classmethod
    def of(cls, tick: Tick, rate: float) -> Self:
        out, telemetry = tick.outputs, tick.inputs.observation.telemetry
        assert not (out.orders is None or out.duty is None or out.post is None)
        return cls(
            time=out.time,
            period=1 / rate,
            position=out.position,
            velocity=out.velocity,
            yaw=out.yaw,
            goal=out.goal,
            orders=out.orders,
            obstacles=out.obstacles,
            obstacle_yaw=out.obstacle_yaw,
            variables=telemetry.variables if telemetry else None,
            battery=telemetry.battery if telemetry else None,
            duty=out.duty,
            post=out.post,
        )

    def has_finished(self, order: int) -> bool:
        return order <= self.orders.begun and order not in self.orders.unfinished


@dataclass
class News:
    """What a script must not miss, however seldom it looks."""

    events: list[Event] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)

    def add(self, more: "News") -> None:
        self.events += more.events
        self.readings += more.readings


def tell_news(loop: Loop, tell: Callable[[News], None]) -> None:
    """A script shows no events, but must hear at once of a parameter or a drone that fails."""

    def listen(tick: Tick) -> None:
        seen, events = tick.inputs.observation, tick.outputs.events
        warnings = [notice.message for notice in seen.notices]
        warnings += [f"{e.drone}: {e.message}" for e in events if e.kind in _WARNED_OF]
        for warning in warnings:
            logging.getLogger("cfswarm").warning("%s", warning)
        if events or seen.readings:
            tell(News(list(events), list(seen.readings)))

    loop.listeners.append(listen)
    loop.notice_listeners.append(lambda event: tell(News([event])))


class Station(Protocol):
    """Entering it runs preflight and starts the flight, unless that is refused.

    Leave it only once the flight has ended. Any of the script's threads may call it.
    """

    simulated: bool  # time passes only in `wait`
    news: News  # all so far, as of the last `status` or `wait`

    @property
    def mission(self) -> Mission:
        """With the tracking's errors as preflight found them, once the flight has begun."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def submit(self, command: FlightCommand) -> None: ...

    def status(self) -> Status | None:
        """The newest; None before the first tick."""

    def wait(self, until: Callable[[Status], bool]) -> None:
        """Return when a status meets `until`, or when the flight has ended."""

    def ending(self) -> Summary | BaseException | None:
        """How the flight ended, or what broke it off. None while it lasts."""
