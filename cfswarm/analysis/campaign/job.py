"""One run of a campaign: the job, its result, and the process that flies jobs.

Both cross between processes as JSON.
"""

import math
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from cfswarm.backends.workers import Parent
from cfswarm.core.source_digest import source_digest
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
    overrides: tuple[str, ...]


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

    @property
    def flown(self) -> bool:
        return self.outcome not in ("refused", "error")

    @property
    def arrived(self) -> bool:
        error = self.goal_error_m
        return self.outcome == "completed" and error is not None and error < ARRIVAL_ERROR


_FIGURES = ("min_separation", "goal_error_m", "qp_feasible", "duration_s", "touch_down_m_s")


def fly_job(text: str) -> str:
    """From a `Job` to its `Run`, both as JSON."""
    job = Job.model_validate_json(text)
    try:
        with _one_flight_at_a_time:
            run = _fly(job)
    except Exception as error:  # one run's failure is a result, and must not end the campaign
        run = Run(index=job.index, outcome="error", cause=f"{type(error).__name__}: {error}")
    return run.model_dump_json()


def _mission_of(job: Job) -> Mission:
    return apply_overrides(Mission.model_validate_json(job.mission), job.overrides)


def _fly(job: Job) -> Run:
    from cfswarm.flight.run import Options, run_flight

    mission = _mission_of(job)
    summary = run_flight(mission, Options(seed=job.seed, log=False, operated=False))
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
    from cfswarm.flight.run import Flight, Options

    with suppress(Exception):
        mission = _mission_of(Job.model_validate_json(text))
        with Flight(mission, Options(log=False, operated=False)) as flight:
            flight.warm_up()
            flight.prepare()


def _serve() -> None:
    """Answers each job with its run. The first job comes with the settings."""
    campaign = Parent()
    channel, job = campaign.attend(), campaign.settings["job"]
    _warm_up(job)
    channel.send(WARM)
    while True:
        channel.send_string(fly_job(job))
        job = channel.recv_string()


if __name__ == "__main__":
    _serve()
