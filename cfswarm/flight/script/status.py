"""What a script knows of its flight, and the interface through which it learns it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

from cfswarm.autopilot.records import Progress, Tick
from cfswarm.core.arrays import Floats
from cfswarm.core.events import Command
from cfswarm.flight.summary import Summary
from cfswarm.mission.schema.mission import Mission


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

    @classmethod
    def of(cls, tick: Tick, rate: float) -> Self:
        out = tick.outputs
        assert out.orders is not None
        return cls(
            time=out.time,
            period=1 / rate,
            position=out.position,
            velocity=out.velocity,
            yaw=out.yaw,
            goal=out.goal,
            orders=out.orders,
            obstacles=out.obstacles,
            variables=getattr(tick.inputs.observation.telemetry, "variables", None),
        )

    def has_finished(self, order: int) -> bool:
        return order <= self.orders.begun and order not in self.orders.unfinished


def warn_of_notices(tick: Tick) -> None:
    """A script shows no events, but must hear at once of a parameter that was not set."""
    for notice in tick.inputs.observation.notices:
        logging.getLogger("cfswarm").warning("%s", notice.message)


class Station(Protocol):
    """Entering it runs preflight and starts the flight, unless that is refused.

    Leave it only once the flight has ended. Any of the script's threads may call it.
    """

    simulated: bool  # time passes only in `wait`

    @property
    def mission(self) -> Mission:
        """With the tracking's errors as preflight found them, once the flight has begun."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def submit(self, command: Command) -> None: ...

    def status(self) -> Status | None:
        """The newest; None before the first tick."""

    def wait(self, until: Callable[[Status], bool]) -> None:
        """Return when a status meets `until`, or when the flight has ended."""

    def ending(self) -> Summary | BaseException | None:
        """How the flight ended, or what broke it off. None while it lasts."""
