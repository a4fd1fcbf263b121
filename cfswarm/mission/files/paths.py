"""Reads the trajectories that a mission's steps name, each file once."""

from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cfswarm.core.errors import InputError
from cfswarm.core.settings import Vector
from cfswarm.mission.files.document import Document, KeyPath, no_drone
from cfswarm.mission.files.locate import named_file
from cfswarm.mission.schema.steps import Speed, Trajectory
from cfswarm.mission.trajectories.read import choose_id, read_trajectories
from cfswarm.mission.trajectories.show import cast, read_show

MAX_PIECES = 200_000  # of all trajectories together, each counted as often as it is used
_VECTOR: TypeAdapter[Vector] = TypeAdapter(Vector)
_FLAG = TypeAdapter(bool)
_SPEED: TypeAdapter[float | None] = TypeAdapter(Speed | None)


def _point(value: object) -> Vector:
    """Validating the mission will say what is wrong with one that is none."""
    try:
        return _VECTOR.validate_python(value)
    except ValidationError:
        return 0.0, 0.0, 0.0


def _is_spare(drone: object) -> bool:
    try:
        return isinstance(drone, dict) and _FLAG.validate_python(drone.get("spare", False))
    except ValidationError:
        return False


class PathReader:
    def __init__(self, document: Document, drones: dict[str, Any], disabled: set[str]) -> None:
        self._document, self._drones, self._disabled = document, drones, disabled
        self._shows: dict[Path, dict[str, Trajectory]] = {}
        self._files: dict[tuple[Path, float | None], dict[str, Trajectory]] = {}
        self._pieces = 0

    def read_step(self, place: KeyPath) -> None:
        """Put into the step what its files hold, so that the mission needs them no more."""
        step = self._document.get(place)
        paths, show = step.get("follow"), step.get("show")
        if isinstance(show, dict) and "trajectories" not in show:
            self._show((*place, "show"), step.get("drones"))
        for name, entry in paths.items() if isinstance(paths, dict) else ():
            if isinstance(entry, dict) and "trajectory" not in entry:
                entry["trajectory"] = self._path((*place, "follow", name), name)

    def _path(self, here: KeyPath, drone: str) -> Trajectory:
        document, entry = self._document, self._document.get(here)
        file = self._file(here)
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
            self._require_drone(here, drone)
            raise document.error(here, str(error)) from None
        self._count(here, trajectory)
        return trajectory

    def _show(self, here: KeyPath, only: object) -> None:
        document, show = self._document, self._document.get(here)
        file = self._file(here, or_folder=True)
        if file not in self._shows:
            self._shows[file] = read_show(file)
        tracks = {k: v for k, v in self._shows[file].items() if k not in self._disabled}
        chosen = show.get("tracks") or {}
        if not isinstance(chosen, dict):
            raise document.error((*here, "tracks"), "expected `drone: track` entries")
        starts = {
            name: _point(drone.get("start") if isinstance(drone, dict) else None)
            for name, drone in self._drones.items()
            if (name in map(str, only) if isinstance(only, list) else not _is_spare(drone))
        }
        try:
            show["tracks"] = cast(tracks, starts, chosen, _point(show.get("offset")))
        except InputError as error:
            for name in chosen:
                self._require_drone((*here, "tracks", name), name)
            for number, name in enumerate(only if isinstance(only, list) else ()):
                self._require_drone((*here[:-1], "drones", number), str(name))
            raise document.error(here, f"{file} {error}") from None
        show["trajectories"] = {name: tracks[track] for name, track in show["tracks"].items()}
        for trajectory in show["trajectories"].values():
            self._count(here, trajectory)

    def _require_drone(self, here: KeyPath, name: str) -> None:
        """A misspelt name is the cause, if a file then has no path for it."""
        if name not in self._drones:
            raise self._document.error(here, no_drone(name, self._drones)) from None

    def _file(self, here: KeyPath, or_folder: bool = False) -> Path:
        if "file" not in self._document.get(here):
            raise self._document.error(here, "`file` is missing")
        return named_file(self._document, (*here, "file"), or_folder)

    def _count(self, here: KeyPath, trajectory: Trajectory) -> None:
        self._pieces += len(trajectory.pieces)
        if self._pieces > MAX_PIECES:
            raise self._document.error(here, f"more than the limit of {MAX_PIECES:,} pieces")
