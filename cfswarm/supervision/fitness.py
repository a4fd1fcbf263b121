"""Whether each drone on the floor may start its motors: left alone, and sound by its own preflight.

A hand shows as motion, as a tilt, as a drone that is hidden, or as one that is switched off.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import blend, hypot, minus, norm, wrap
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats, every, some, which
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.events import Event
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import FIRMWARE_WATCHDOG, Observation, Telemetry
from cfswarm.core.state import State
from cfswarm.core.surfaces import MOST_ABOVE
from cfswarm.core.tuning import Packed, packed
from cfswarm.supervision.checks.attitude import STEEPEST_FLOOR
from cfswarm.supervision.checks.health import battery_findings, supervisor_findings
from cfswarm.supervision.checks.placement import LEAST_SEPARATION, forbidden_place


class FitnessTuning(NamedTuple):
    untouched: float = 5.5  # s: five, and the end of a gentle put-down, which does not show
    gentle: float = 0.1  # m/s of such a put-down, more of which a poor accuracy hides
    moved: float = 0.02  # m beyond its tracking's error, which no draught does
    turned: float = 0.12  # rad about any axis, more than its own level drifts
    tumbled: float = 0.6  # rad of tilt, which no hand gives a drone that it carries upright
    memory: float = 2.0  # s in which a drift of either is forgotten
    hidden: float = 1.0  # s, longer than someone takes to walk past
    silent: float = 1.0  # s, shorter than any restart
    landing: float = 0.7  # s after its motors stop, in which it comes to rest by itself
    skid: float = 0.1  # m that it may move from one tick to the next in that time
    put_down: float = 1.0  # s untouched, after which it starts afresh where it stands
    period: float = 0.25  # s between its preflights


class Fitness(NamedTuple):
    """Masks are (n,)."""

    fit: Bools  # its motors run, or may be started
    settling: Bools  # all that it is known to lack is time
    afresh: Bools  # it has just been put down, or restarted
    restarted: Bools
    causes: dict[int, str]  # why it fails its preflight
    events: list[Event]


_STANDING = np.dtype(
    [
        ("accuracy", "f8"),  # m
        ("position", "f8", 3),  # where it has lately stood
        ("angles", "f8", 3),  # likewise: its own roll and pitch, and its heading
        *((name, "f8") for name in ("stopped", "hidden", "untouched")),  # s for which it has been
        ("stood", "f8"),  # s since it was first seen to be down
        ("off", "?"),
        ("told", "?"),  # that it has been picked up
        ("moved", "?"),  # since it last started afresh
    ],
    align=True,
)


@kernel
def _watch_hands(
    drones: Records,
    posterior: Records,
    airborne: Bools,
    unseen: Bools,
    powered: Bools,
    tilt: Floats,
    silent: Bools,
    dt: float,
    numbers: Packed[FitnessTuning],
) -> tuple[Bools, Bools, Bools]:
    """Returns the drones that are picked up, that start afresh, and that have been restarted."""
    (picked_up, afresh, restarted), tuning = np.zeros((3, len(drones)), np.bool_), numbers[0]
    for i, drone in enumerate(drones):
        estimate, angles = posterior[i], (tilt[i, 0], tilt[i, 1], posterior[i].yaw)
        drone.stopped = 0.0 if powered[i] else drone.stopped + dt
        drone.hidden = drone.hidden + dt if unseen[i] and not powered[i] else 0.0
        restarted[i], drone.off = drone.off and not silent[i], silent[i] and not powered[i]
        drone.off &= drone.stopped > tuning.silent
        settled = drone.stopped > tuning.landing
        reach = 2 * (estimate.position_error + drone.accuracy)
        reach += tuning.moved if settled else tuning.skid
        leans = hypot(angles[0] - drone.angles[0], angles[1] - drone.angles[1])
        turned = leans > tuning.turned or abs(wrap(angles[2] - drone.angles[2])) > tuning.turned
        # The level of a drone that has tumbled takes seconds to catch up.
        turned &= settled and not hypot(drone.angles[0], drone.angles[1]) > tuning.tumbled
        moved = norm(minus(estimate.position, drone.position)) > reach or turned
        share = blend(dt, tuning.memory) if settled and not (moved or airborne[i]) else 1.0
        for k in range(3):
            drone.position[k] += share * (estimate.position[k] - drone.position[k])
            turn = wrap(angles[k] - drone.angles[k])
            drone.angles[k] += share * turn if np.isfinite(turn) else 0.0
        moved &= drone.stood > 0 and not (powered[i] or airborne[i])
        # Until it has lain still, it may only be bouncing, or its track catching up.
        still_after = tuning.put_down + FIRMWARE_WATCHDOG * silent[i]  # it holds its last thrust
        picked_up[i] = moved and drone.stood > still_after and not drone.told
        drone.told |= picked_up[i]
        down = not (powered[i] or airborne[i] or (unseen[i] and not drone.stood))
        drone.stood = drone.stood + dt if down else 0.0
        touched = moved or drone.hidden > tuning.hidden
        drone.moved |= touched
        drone.untouched = 0.0 if touched or drone.off else drone.untouched + dt
        afresh[i] = restarted[i] or (drone.moved and drone.untouched > tuning.put_down)
        drone.moved &= not afresh[i]
        drone.told &= drone.untouched < tuning.untouched
    return picked_up, afresh, restarted


class FitnessCheck:
    """The `parked` drones are checked from the start: preflight lets them be flat."""

    def __init__(
        self,
        names: Sequence[str],
        parked: Bools,
        accuracy: Floats,
        battery_critical: Sequence[float],
        airspace: Airspace,
        fixed_obstacles: Sequence[int],
        tuning: FitnessTuning,
    ) -> None:
        self._names, self._critical, self._airspace = names, battery_critical, airspace
        self._fixed, self._tuning, self._numbers = fixed_obstacles, tuning, packed(tuning)
        self._drones = np.zeros(len(names), _STANDING)
        self._drones["accuracy"], self._drones["untouched"] = accuracy, np.inf
        self._nobody, self._level = np.zeros(len(names), dtype=bool), np.zeros((len(names), 2))
        self._unflown = parked.copy()  # since it was handled, so it is checked until it flies
        self._untouched = tuning.untouched + 2 * accuracy / tuning.gentle
        self._checked_at = -np.inf
        self._found = dict.fromkeys(range(len(names)), "")  # what was amiss then
        self._last = Fitness(~self._nobody, self._nobody, self._nobody, self._nobody, {}, [])

    def update(self, state: State, observation: Observation, life: Life, out: Bools) -> Fitness:
        """`life` is that of the last tick. The drones that are `out` need a restart."""
        last, telemetry = self._last, observation.telemetry
        if life.all_flying and not self._drones["stopped"].any():
            return last
        picked_up, afresh, restarted = _watch_hands(
            self._drones,
            *(state.at_capture, state.airborne, state.unseen, life.powered),
            self._level if telemetry is None else np.array(telemetry.tilt, dtype=float, order="C"),
            self._nobody if telemetry is None else self._silent(observation.time, telemetry),
            state.dt,
            self._numbers,
        )
        handled = ~life.powered & (self._drones["untouched"] < self._untouched)
        self._unflown = (self._unflown | handled) & ~life.powered
        causes = last.causes
        due = state.time >= self._checked_at + self._tuning.period
        if due or some(handled != last.settling):
            waiting = life.within(Phase.ABSENT) | life.within(Phase.GROUNDED)
            judged = which(self._unflown & waiting & ~(handled | out))
            found = {i: self._preflight(i, state, telemetry, life) for i in judged}
            found = {i: why for i, why in found.items() if why}
            # The firmware disarms for a moment every 30 s, so a fit drone gets a second look.
            causes = {i: why for i, why in found.items() if i in self._found or not last.fit[i]}
            self._found, self._checked_at = found, state.time
        fit = life.powered | ~(handled | out)
        fit[list(causes)] = False
        self._last = Fitness(fit, handled, self._nobody, self._nobody, causes, [])
        same = every(fit == last.fit) and every(handled == last.settling)
        events = [] if same else self._news(last, state.time)
        for i in which(picked_up):
            message = "it has been moved: its motors stay off until it is left alone"
            events.append(Event(state.time, "handled", message, self._names[i]))
        return Fitness(fit, handled, afresh, restarted, causes, events)

    def _silent(self, now: float, telemetry: Telemetry) -> Bools:
        quiet = now - np.asarray(telemetry.last_heard) > self._tuning.silent
        silent = quiet | ~np.asarray(telemetry.link_up)
        if telemetry.dongle_away is None:
            return silent
        return np.where(telemetry.dongle_away, self._drones["off"], silent)

    def _preflight(self, i: int, state: State, telemetry: Telemetry | None, life: Life) -> str:
        """The first thing that is amiss, with its mend."""
        position, airspace = state.at_capture["position"], self._airspace
        lean = np.arccos(min(state.at_capture["upright"][i], 1.0))
        if telemetry is not None:
            name, lean = self._names[i], np.fmax(lean, np.hypot(*telemetry.tilt[i]))
            findings = supervisor_findings(name, int(telemetry.supervisor[i]))
            findings += battery_findings(name, float(telemetry.battery[i]), self._critical[i])
            for refusal in (finding for finding in findings if not finding.warning):
                return f"{refusal.cause} {refusal.mend}"
        if position[i, 2] > state.surface[i] + MOST_ABOVE + self._drones["accuracy"][i]:
            return "It is not on the floor or on a `landable` top. Put it down there."
        if lean > STEEPEST_FLOOR:
            return f"It stands tilted by {np.degrees(lean):.0f}°. Stand it level."
        if place := forbidden_place(airspace, self._fixed, position[i]):
            return f"It stands {place}. Move it."
        gaps = np.linalg.norm((position - position[i]) / airspace.radii, axis=1)
        for other in which((gaps < LEAST_SEPARATION) & ~(life.powered | state.unseen)):
            if other != i:
                return f"It stands within the separation of {self._names[other]}. Move them apart."
        return ""

    def _news(self, before: Fitness, now: float) -> list[Event]:
        after, events = self._last, []
        for i, name in enumerate(self._names):
            if i in after.causes and i not in before.causes:
                events.append(Event(now, "unfit", after.causes[i], name, "warning"))
            elif after.fit[i] and not before.fit[i]:
                events.append(Event(now, "available", "it has passed its own preflight", name))
        return events
