"""One run of a campaign or a comparison: the job, its result, and the process that flies jobs.

Both cross between processes as JSON.
"""

import math
import random
import tempfile
import threading
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from cfswarm.analysis.campaign.measures import Figures, figures_of, metrics_of
from cfswarm.analysis.campaign.parcel import CodeParcel
from cfswarm.backends.workers import Parent
from cfswarm.core.source_digest import source_digest
from cfswarm.flight.run import Flight, Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.code import UserCode
from cfswarm.flightlog.read import read_log
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.schema.mission import Mission

ARRIVAL_ERROR = 0.08  # m
WARM = b"warm"  # from a worker, once it has compiled

# A flight changes settings of its whole process, such as the BLAS threads.
_one_flight_at_a_time = threading.Lock()


class Job(BaseModel):
    index: int
    mission: str  # resolved, as JSON, so that a worker needs no file
    seed: int
    overrides: tuple[str, ...] = ()
    code: CodeParcel = CodeParcel()
    measured: bool = False  # its result is a `MeasuredRun`
    log: Path | None = None  # to keep

    def result(self, text: str | bytes) -> "Run":
        return (MeasuredRun if self.measured else Run).model_validate_json(text)

    def failed(self, cause: str) -> "Run":
        return self.result(Run(index=self.index, outcome="error", cause=cause).model_dump_json())


class Run(BaseModel):
    """The figures are the flight summary's. `error`: the code raised, or its process died."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    index: int
    outcome: Literal["completed", "partial", "aborted", "violated", "refused", "error"]
    min_separation: float | None = None
    goal_error_m: float | None = None
    qp_feasible: float | None = None
    duration_s: float | None = None
    touch_down_m_s: float | None = None
    cause: str | None = None  # the first fault, drop-out, refusal or exception
    barriers: dict[str, float | None] = {}  # the least value of each

    @property
    def flown(self) -> bool:
        return self.outcome not in ("refused", "error")

    @property
    def arrived(self) -> bool:
        error = self.goal_error_m
        return self.outcome == "completed" and error is not None and error < ARRIVAL_ERROR


class MeasuredRun(Run):
    figures: Figures = {}  # all of the summary's
    metrics: Figures = {}
    metrics_problem: str | None = None
    log: str | None = None


_FIGURES = ("min_separation", "goal_error_m", "qp_feasible", "duration_s", "touch_down_m_s")


def fly_job(text: str) -> str:
    """From a `Job` to its `Run`, both as JSON."""
    job = Job.model_validate_json(text)
    try:
        with _one_flight_at_a_time:
            run = _fly(job)
    except Exception as error:  # one run's failure is a result, and must not end the campaign
        run = job.failed(f"{type(error).__name__}: {error}")
    return run.model_dump_json()


def _mission_of(job: Job) -> Mission:
    return apply_overrides(Mission.model_validate_json(job.mission), job.overrides)


def _fly(job: Job) -> Run:
    mission = _mission_of(job)
    # For code that draws from these, whose result would else depend on the flights before it.
    random.seed(job.seed)
    np.random.seed(job.seed % 2**32)
    with ExitStack() as stack:
        given = stack.enter_context(job.code.opened())
        metrics, log = given.pop("metrics", None), job.log
        if metrics is not None and log is None:
            log = Path(stack.enter_context(tempfile.TemporaryDirectory()), "flight.mcap")
        options = Options(seed=job.seed, log=log or False, code=UserCode(**given), operated=False)
        summary = run_flight(mission, options)
        run = _run_of(job, mission, summary)
        if not job.measured:
            return run
        more: dict[str, Any] = {"figures": figures_of(summary), "log": job.log and summary.log}
        if metrics is not None and summary.log:
            more["metrics"], more["metrics_problem"] = metrics_of(metrics, read_log(summary.log))
        return MeasuredRun(**dict(run), **more)


def _run_of(job: Job, mission: Mission, summary: Summary) -> Run:
    faults = [event for event in summary.events if event["level"] == "fault"]
    # The loop catches what the step raises, so as to bring the drones down.
    crashes = [event for event in faults if event["kind"] in ("station_crash", "station_fault")]
    if any(fault.kind == "station_crash" for fault in mission.sim.faults):
        crashes = []
    drop_outs = [event for event in summary.events if event["kind"] == "dropped_out"]
    causes = [(event["drone"], event["message"]) for event in crashes + faults + drop_outs]
    causes += [(each["drone"], each["cause"]) for each in summary.findings if not each["warning"]]
    figures = {name: getattr(summary, name) for name in _FIGURES}
    return Run(
        index=job.index,
        outcome="error" if crashes and summary.outcome != "violated" else summary.outcome,
        cause=": ".join(filter(None, causes[0])) if causes else None,
        barriers=summary.barriers,
        **{name: x for name, x in figures.items() if x is not None and math.isfinite(x)},
    )


@cache
def code_digest() -> str:
    """Of the source that decides a run's result."""
    backends = entry_points(group="cfswarm.backends", name="sim")
    files: list[Path] = []
    for package in ["cfswarm", *sorted({each.module.partition(".")[0] for each in backends})]:
        spec = find_spec(package)
        for folder in map(Path, (spec and spec.submodule_search_locations) or ()):
            files += sorted(set(folder.rglob("*.py")) - set(folder.glob("cli/**/*.py")))
    return source_digest(files)


def _warm_up(text: str) -> None:
    """Fill Numba's cache. What goes wrong here goes wrong in the run too, which reports it."""
    with suppress(Exception):
        mission = _mission_of(Job.model_validate_json(text))
        with Flight(mission, Options(log=False, operated=False)) as flight:
            flight.warm_up()
            flight.prepare()


def _serve() -> None:
    """Answers each job with its run. The first job comes with the settings."""
    campaign = Parent()
    channel, job = campaign.attend(), campaign.settings["job"]
    if campaign.settings["compiles"]:
        _warm_up(job)
    channel.send(WARM)
    while True:
        channel.send_string(fly_job(job))
        job = channel.recv_string()


if __name__ == "__main__":
    _serve()
