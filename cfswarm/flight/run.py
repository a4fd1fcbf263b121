"""A whole flight: preflight, warm-up, the loop, and putting everything away."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path

from cfswarm.autopilot.records import Tick
from cfswarm.autopilot.step import Autopilot
from cfswarm.autopilot.tuning import TUNING, Tuning
from cfswarm.autopilot.warm_up import warm_up
from cfswarm.backends.protocol import Backend
from cfswarm.backends.registry import make_backend
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.flight.barrier_score import BarrierScore
from cfswarm.flight.first_run import Compilers
from cfswarm.flight.injected_faults import InjectedFaults
from cfswarm.flight.landed import LandingWatch
from cfswarm.flight.loop import Loop
from cfswarm.flight.off_tick import InlineWork, OffTick, ProcessWork
from cfswarm.flight.operator.commands import Operator
from cfswarm.flight.preflight import Preflight, recheck, run_preflight
from cfswarm.flight.scorer import Scorer
from cfswarm.flight.summary import Outcome, Summary
from cfswarm.flight.user.code import InlineCode, RunningCode, UserCode
from cfswarm.flight.user.files import CodeFiles, refuse_while_loading
from cfswarm.flight.user.places import barrier_judge
from cfswarm.flight.user.remote import RemoteCode, on_threads
from cfswarm.flightlog.header import Header
from cfswarm.flightlog.write import LogWriter, check_log_path
from cfswarm.mission.files.landings import remember_landings
from cfswarm.mission.planning.room import tracked_with
from cfswarm.mission.schema.mission import Mission

_PREFLIGHT_LIFE = 5.0  # s
_WORKER_START = 30.0  # s
_NO_CODE = UserCode()


@dataclass(frozen=True)
class Options:
    backend: str | Backend = "sim"
    seed: int = 0
    log: Path | bool = True  # True: a fresh file under ./logs
    code: UserCode | CodeFiles | RemoteCode = _NO_CODE
    operated: bool = True  # take signals and commands from other terminals
    listen: str | None = None
    paced: bool = False  # run a simulation no faster than real time
    inject_faults: bool = False  # the station's own, also into a flight that is not simulated
    tuning: Tuning = TUNING


class Flight:
    """Enter it to connect and check; then `prepare`, then `run`. Leaving closes everything.

    In place of `run`, a caller may advance the `loop` tick by tick, and then `finish`.
    """

    preflight: Preflight
    operator: Operator
    loop: Loop

    def __init__(self, mission: Mission, options: Options) -> None:
        refuse_while_loading()
        self.mission = self._as_written = mission
        self._options = options
        self._stack = ExitStack()
        # Otherwise after preflight, which times the radios and needs the cores.
        self.compiles_early = options.backend == "sim"

    def __enter__(self) -> "Flight":
        options = self._options
        if options.log is not False:
            check_log_path(self._log_path)
        with ExitStack() as stack:
            self._compilers = stack.enter_context(closing(Compilers()))
            if self.compiles_early:
                self._compilers.start()
            backend = options.backend
            if isinstance(backend, str):
                backend = make_backend(backend, self.mission, options.seed)
            self.backend = backend
            self._lab = stack.enter_context(ExitStack())
            self._lab.enter_context(closing(backend))
            self._code = code = _running(options.code, backend.simulated, stack)
            judge = barrier_judge(self.mission, code)
            self.preflight = run_preflight(self.mission, backend, judge)
            self.mission = self.mission.at_radio_rate(self.preflight.connection.radio_rate)
            self.mission = self.mission.starting_at(self.preflight.moved)
            self.mission = tracked_with(self.mission, self.preflight.errors)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        # The lab first, so that signals are still held off while it brings any drone down.
        with self._stack:
            self._lab.close()

    def still_passes(self) -> bool:
        """After compiling or a question, in which someone may have moved a drone."""
        stale = time.monotonic() - self.preflight.seen_at > _PREFLIGHT_LIFE
        if stale and not (self.backend.simulated or self.preflight.refused):
            self.preflight = recheck(self.mission, self.backend, self.preflight)
        return not self.preflight.refused

    def refusal(self) -> Summary:
        return Summary("refused", findings=[asdict(each) for each in self.preflight.findings])

    def warm_up(self) -> None:
        """The slow start: compile, and start the process that fits and plans."""
        with ctrl_c_deferred():
            work = InlineWork if self.backend.simulated else ProcessWork
            self._off_tick: OffTick = self._stack.enter_context(closing(work(self.mission)))
        self._compilers.start()
        self._compilers.wait()
        warm_up(self.mission, self.preflight.connection, self._options.tuning, self._code.names)
        if isinstance(self._off_tick, ProcessWork):
            self._off_tick.ready.wait(_WORKER_START)

    def prepare(self) -> None:
        """Open the log and the operator. From here on Ctrl-C means land."""
        mission, options, connection = self.mission, self._options, self.preflight.connection
        simulated = self.backend.simulated
        injecting = (simulated or options.inject_faults) and mission.sim.station_faults
        faults = InjectedFaults(mission) if injecting else None
        code, names, tuning = self._code, self._code.names, options.tuning
        code.period = 1 / mission.control.rate
        if faults and (controller := faults.wrap(code.controller)):
            code.controller = controller
            names = names._replace(controller=names.controller or "controller_nan")
        name = options.backend if isinstance(options.backend, str) else type(self.backend).__name__
        flown = options.seed, name, simulated, bool(names.controller)
        header = Header(mission, connection, *flown, tuning=tuning, code=names)
        autopilot = Autopilot(mission, connection, names, tuning)
        scorer = Scorer(mission, BarrierScore(names.barriers, code.wait_for if simulated else None))

        operated = options.operated
        with ctrl_c_deferred():
            operator = Operator(header, signals=operated, serve=operated, listen=options.listen)
            self.operator = self._stack.enter_context(operator)
            writer = None if options.log is False else LogWriter(self._log_path, header)
        if writer is not None:
            self._stack.callback(writer.close, None)
        self.loop = Loop(self.backend, autopilot, self._off_tick, scorer, writer, faults, code)
        self.loop.command_sources.append(operator.commands)
        self._watch = LandingWatch(mission)
        self.loop.listeners += [operator.publish, self._watch.add]
        if options.paced and simulated:
            self.loop.listeners.append(_pacer())

    def get_ready(self) -> bool:
        """Warm up and prepare, with no question asked. False if preflight refuses."""
        if not self.preflight.refused:
            self.warm_up()
        if passes := self.still_passes():
            self.prepare()
        return passes

    def run(self) -> Summary:
        self.loop.run()
        return self.finish()

    def finish(self) -> Summary:
        """Once the loop has its outcome."""
        outcome: Outcome = self.loop.outcome or "aborted"
        if self.loop.scorer.has_flown and not self.backend.simulated:
            remember_landings(self._as_written, self._watch.landings())
        scorer, writer = self.loop.scorer, self.loop.writer
        if not scorer.has_flown and any(event.kind == "not_ready" for event in scorer.events):
            outcome = "refused"
        findings = [asdict(each) for each in self.preflight.findings]
        summary = scorer.summary(outcome, str(writer.path) if writer else None, findings)
        if writer is not None:
            writer.close(summary.as_dict())
            if writer.problem:
                self.loop.report("log_problem", writer.problem)
                summary = scorer.summary(outcome, str(writer.path), findings)
        self.operator.finish(summary.as_dict())
        return summary

    @property
    def _log_path(self) -> Path | None:
        return self._options.log if isinstance(self._options.log, Path) else None


def run_flight(mission: Mission, options: Options, *listeners: Callable[[Tick], None]) -> Summary:
    """Fly with no questions asked and nothing shown."""
    with Flight(mission, options) as flight:
        if not flight.get_ready():
            return flight.refusal()
        flight.loop.listeners.extend(listeners)
        return flight.run()


def _running(
    code: UserCode | CodeFiles | RemoteCode, simulated: bool, stack: ExitStack
) -> RunningCode:
    """A simulation waits for a user's code, and a real flight cannot."""
    if isinstance(code, RemoteCode):
        return code
    if isinstance(code, CodeFiles):
        if any(code) and not simulated:
            return stack.enter_context(code.in_process())
        code = code.load()
    if any(code.names) and not simulated:
        return stack.enter_context(on_threads(code))
    return InlineCode(code)


def _pacer() -> Callable[[Tick], None]:
    origin: float | None = None

    def wait(tick: Tick) -> None:
        nonlocal origin
        if origin is None:
            origin = time.monotonic()
        time.sleep(max(origin + tick.outputs.time - time.monotonic(), 0.0))

    return wait
