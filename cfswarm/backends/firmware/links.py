"""The links to all drones of a lab, and work that is done on all of them at once."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Generic, NamedTuple, TypeVar

from cfswarm.backends.firmware.claims import Claims
from cfswarm.backends.firmware.crtp import CrtpLink, InUseError, LinkError
from cfswarm.backends.radio.inventory import assign_dongles
from cfswarm.backends.radio.remote_usb import use_emulated_dongles
from cfswarm.backends.radio.rounds import by_dongle
from cfswarm.backends.radio.timing import time_rounds

STALL_LIMIT = 10.0  # s in which no drone answers anything

T = TypeVar("T")


class StalledError(LinkError):
    """A driver hangs."""


class Outcomes(NamedTuple, Generic[T]):
    results: dict[str, T]
    errors: dict[str, Exception]


class Links(dict[str, CrtpLink]):
    """By drone, and not yet open. `driver` and `emulator_port` are a mission's `radio` section.

    It claims the drones and their dongles until it is closed, unless they are `claimed` for this
    process already. A link whose drone or dongle another process has cannot be opened.
    """

    def __init__(
        self,
        uris: Mapping[str, str],
        driver: str = "cfswarm",
        emulator_port: int | None = None,
        claimed: bool = False,
    ):
        if emulator_port:
            use_emulated_dongles(emulator_port)
        stock = driver == "cflib"
        super().__init__({name: CrtpLink(uri, stock) for name, uri in uris.items()})
        self.claims = Claims(emulator_port)
        if claimed:
            return
        self._claim(self.claims.take_drone, uris)
        radios = {n: link.radio for n, link in self.items() if link.radio and not link.in_use}
        with closing(Claims(emulator_port)) as tried:  # trying a dongle resets it
            radios = assign_dongles(radios, probe=not stock, may_use=tried.gets_dongle)
            self.update({name: CrtpLink(str(radio), stock) for name, radio in radios.items()})
            self._claim(self.claims.take_dongle, {n: radio.dongle for n, radio in radios.items()})

    def for_each(self, action: Callable[[str], T], names: Iterable[str]) -> Outcomes[T]:
        """Each in a thread that may never return. A crowded dongle is slow, so there is no
        limit on the time in all, only on time without progress."""
        results: dict[str, T] = {}
        errors: dict[str, Exception] = {}

        def act(name: str) -> None:
            try:
                results[name] = action(name)
            except Exception as error:  # cflib raises plain Exception
                errors[name] = error

        threads = {name: threading.Thread(target=act, args=(name,), daemon=True) for name in names}
        start = time.monotonic()
        for thread in threads.values():
            thread.start()
        for thread in threads.values():
            while thread.is_alive() and time.monotonic() - self._progress(start) < STALL_LIMIT:
                thread.join(0.1)
        stalled = StalledError(f"it made no progress for {STALL_LIMIT:g} s")
        done = {name: results[name] for name in threads if name in results}
        return Outcomes(done, {n: errors.get(n, stalled) for n in threads if n not in done})

    def time_rounds(self, packet: bytes, repeats: int = 1) -> dict[str, float]:
        """For each open radio link, the seconds from the start of its dongle's round until
        `packet` has reached it. The dongles are timed together, as they will work in flight.

        With `repeats`, each drone gets so many in its turn, and the times are those for one.
        """
        outboxes = {name: outbox for name, link in self.items() if (outbox := link.outbox)}
        groups = by_dongle({name: radio for name in outboxes if (radio := self[name].radio)})

        def time_dongle(dongle: str) -> dict[str, float]:
            times = time_rounds([outboxes[name] for name in groups[dongle]], [packet] * repeats)
            return dict(zip(groups[dongle], times, strict=True))

        timed = self.for_each(time_dongle, groups).results.values()
        return {name: seconds / repeats for times in timed for name, seconds in times.items()}

    def close(self) -> None:
        self.for_each(lambda name: self[name].close(), self)
        self.claims.close()

    def _claim(self, take: Callable[[str], None], things: Mapping[str, str]) -> None:
        for name, thing in things.items():
            try:
                take(thing)
            except InUseError as error:
                self[name].in_use = error

    def _progress(self, since: float) -> float:
        return max([since, *(link.answered_at for link in self.values())])  # NaN never wins
