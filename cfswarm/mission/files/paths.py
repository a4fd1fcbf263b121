"""Reads the trajectories that a mission's steps name, each file once."""

from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Document, KeyPath
from cfswarm.mission.files.locate import named_file
from cfswarm.mission.schema.steps import Speed, Trajectory
from cfswarm.mission.trajectories.read import choose_id, read_trajectories

MAX_PIECES = 200_000  # of all trajectories together, each counted as often as it is used
_SPEED: TypeAdapter[float | None] = TypeAdapter(Speed | None)


class PathReader:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._files: dict[tuple[Path, float | None], dict[str, Trajectory]] = {}
        self._pieces = 0

    def read_step(self, place: KeyPath) -> None:
        """Put into the step what its files hold, so that the mission needs them no more."""
        paths = self._document.get(place).get("follow")
        for name, entry in paths.items() if isinstance(paths, dict) else ():
            if isinstance(entry, dict) and "trajectory" not in entry:
                entry["trajectory"] = self._path((*place, "follow", name), name)

    def _path(self, here: KeyPath, drone: str) -> Trajectory:
        document, entry = self._document, self._document.get(here)
        if "file" not in entry:
            raise document.error(here, "`file` is missing")
        file = named_file(document, (*here, "file"))
        wanted = None if entry.get("id") is None else str(entry["id"])
        try:
            speed = _SPEED.validate_python(entry.get("speed"))
        except ValidationError:
            cause = "expected a number from 0.01 to 10, in m/s"
            raise document.error((*here, "speed"), cause) from None
        if (file, speed) not in self._files:
            self._files[file, speed] = read_trajectories(file, speed)
        by_id = self._files[file, speed]
        try:
            trajectory = by_id[choose_id(file, by_id, drone, wanted)]
        except InputError as error:
            raise document.error(here, str(error)) from None
        self._count(here, trajectory)
        return trajectory

    def _count(self, here: KeyPath, trajectory: Trajectory) -> None:
        self._pieces += len(trajectory.pieces)
        if self._pieces > MAX_PIECES:
            raise self._document.error(here, f"more than the limit of {MAX_PIECES:,} pieces")
