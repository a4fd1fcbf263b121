"""A comparison's variants: checked, and packed for the workers, before anything flies."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cfswarm.analysis.campaign.job import Job
from cfswarm.analysis.campaign.parcel import CodeParcel
from cfswarm.analysis.campaign.preflight import refusals
from cfswarm.core.errors import InputError
from cfswarm.flight.user.code import UserCode, with_learner
from cfswarm.mission.files.document import shorten, suggest
from cfswarm.mission.schema.mission import Mission

_KEYS = ("controller", "barriers", "learner", "set")


class Variant(NamedTuple):
    name: str
    mission: str  # resolved, as JSON
    code: CodeParcel
    barriers: tuple[str, ...]  # their names

    @classmethod
    def checked(
        cls, name: str, given: Any, load: Callable[[Sequence[str]], Mission], metrics: Any
    ) -> "Variant":
        """`load` gives the mission under some overrides."""
        try:
            mission, learner = with_learner(load(_overrides(given)), given.get("learner"))
            if not mission.steps:
                raise InputError(f"{mission.name}: there are no `steps` to fly")
            code = UserCode.checked(given.get("controller"), given.get("barriers"), learner)
            parcel = CodeParcel.of_values(**code._asdict(), metrics=metrics)
            with parcel.opened() as copy:  # so that the user's own objects are never called
                found = refusals(UserCode(barriers=copy["barriers"]), mission)
            if found:
                lines = [": ".join(filter(None, (f.drone, f"{f.cause}; {f.mend}"))) for f in found]
                raise InputError("\n  ".join(["preflight refuses it", *lines]))
        except InputError as error:
            raise InputError(f"compare: the variant {name!r}: {error}") from None
        return cls(name, mission.model_dump_json(), parcel, code.names.barriers)

    def job(self, index: int, seed: int, log: Path | None) -> Job:
        return Job(
            index=index, mission=self.mission, seed=seed, code=self.code, measured=True, log=log
        )

    @property
    def file_name(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name, flags=re.ASCII)[:40]


def _overrides(given: Any) -> Sequence[str]:
    if not isinstance(given, Mapping):
        example = "{} or {'controller': mine}"
        raise InputError(f"expected a dictionary, such as {example}; got {shorten(repr(given))}")
    for key in given:
        if key not in _KEYS:
            raise InputError(f"there is no key {key!r}; {suggest(str(key), _KEYS)}")
    overrides = given.get("set") or ()
    overrides = [overrides] if isinstance(overrides, str) else overrides
    if not (isinstance(overrides, list | tuple) and all(isinstance(x, str) for x in overrides)):
        example = "['control.max_speed=2']"
        raise InputError(f"`set` is a list such as {example}; got {shorten(repr(overrides))}")
    return overrides
