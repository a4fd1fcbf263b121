"""Many randomised simulated flights of one mission. docs/campaigns.md has the method."""

import hashlib
import json
import shlex
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from cfswarm.analysis.campaign.cluster import fly_on_cluster
from cfswarm.analysis.campaign.job import Job, Run, code_digest
from cfswarm.analysis.campaign.local import fly_locally
from cfswarm.analysis.campaign.parcel import CodeParcel
from cfswarm.analysis.campaign.preflight import refusals
from cfswarm.analysis.campaign.rates import CONFIDENCE, Tally, worst_run
from cfswarm.analysis.campaign.state import StateFile
from cfswarm.analysis.campaign.variation import Varied, vary
from cfswarm.core.errors import Exit, InputError
from cfswarm.flight.user.code import with_learner
from cfswarm.flight.user.files import CodeFiles
from cfswarm.mission.files.load import load_mission

_NO_FILES = CodeFiles()


class Campaign:
    """An endless row of runs. Each follows from the mission, the seed and its index alone."""

    def __init__(
        self, path: Path, overrides: Sequence[str] = (), seed: int = 0, files: CodeFiles = _NO_FILES
    ) -> None:
        self.path, self.overrides, self.seed = path, tuple(overrides), seed
        self.mission = load_mission(path, overrides)
        if not self.mission.steps:
            raise InputError(f"{path}: there are no `steps` to fly")
        self.varied = Varied.of(self.mission, overrides)
        self.mission, learner = with_learner(self.mission, files.learner)
        self._text, self._files = self.mission.model_dump_json(), files
        files = files._replace(learner=learner or "")
        self.refusals = partial(refusals, files.load())
        self._code = CodeParcel.of_files(files) if any(files) else CodeParcel()

    @property
    def key(self) -> str:
        """Changes with anything that could change a result."""
        facts = [self._text, asdict(self.varied), self.seed, code_digest()]
        facts += self._code.facts if self._code.sources else []
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()

    def job(self, index: int) -> Job:
        variation = vary(self.mission, self.varied, self.seed, index, self.refusals)
        return Job(index=index, mission=self._text, code=self._code, **asdict(variation))

    def command(self, index: int) -> str:
        """The shell command that flies this run again, with a log."""
        job = self.job(index)
        words = ["cfswarm", "fly", str(self.path), "--sim", "--seed", str(job.seed)]
        for override in (*self.overrides, *job.overrides):
            words += ["--set", override]
        controller, barriers, learner = self._files
        flags = [("--controller", controller), *(("--barrier", each) for each in barriers)]
        for flag, value in (*flags, ("--learner", learner)):
            words += [flag, value] if value else []
        return shlex.join(words)

    def tally(self, runs: Sequence[Run]) -> Tally:
        return Tally.of(runs, filtered=self.mission.safety.filter != "none")

    def report(self, runs: Sequence[Run]) -> dict[str, Any]:
        """What `cfswarm campaign --json` prints of these runs."""
        worst = None
        if runs:
            run = worst_run(runs)
            worst = run.model_dump() | {"command": self.command(run.index)}
        return {
            "mission": self.mission.name,
            "filter": self.mission.safety.filter,
            "seed": self.seed,
            "varied": asdict(self.varied),
            "confidence": CONFIDENCE,
            **asdict(self.tally(runs)),
            "worst": worst,
            "results": [run.model_dump() for run in runs],
        }


def fly_missing(
    job: Callable[[int], Job],
    count: int,
    state: StateFile,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[Run, None, None]:
    """Flies those of the first `count` runs that `state` lacks, and adds each as it finishes."""
    missing = [index for index in range(count) if index not in state.runs]
    if not missing:
        return
    jobs = map(job, missing)
    runs = fly_locally(jobs, workers) if scheduler is None else fly_on_cluster(jobs, scheduler)
    with closing(runs):
        for run in runs:
            state.add(run)
            yield run


def exit_status(runs: Sequence[Run], asked: int) -> Exit:
    if len(runs) < asked or any(run.outcome in ("violated", "error") for run in runs):
        return Exit.FAILED
    return Exit.DONE if any(run.flown for run in runs) else Exit.REFUSED
