"""Reads a Skybrush export, which is a zip or a folder with a CSV for each drone."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from cfswarm.core.errors import InputError
from cfswarm.core.settings import Vector
from cfswarm.mission.files.document import shorten, suggest
from cfswarm.mission.files.table import parse_table
from cfswarm.mission.files.textfile import MEGABYTE, decoded, read_bytes
from cfswarm.mission.planning.assignment import nearest_places
from cfswarm.mission.schema.mission import MAX_DRONES
from cfswarm.mission.schema.steps import Trajectory
from cfswarm.mission.trajectories.read import matching, trajectories_in

MAX_BYTES = 30 * MEGABYTE  # of the zip, and of all the tracks unpacked
MAX_LINES = 500_000
MAX_ENTRIES = 2000  # in a zip, whatever they are
_ENTRY = b"PK\x01\x02"  # starts each entry of a zip's directory


def read_show(path: Path) -> dict[str, Trajectory]:
    """By name, with `Drone 2` before `Drone 10`. One CSV with an id column is a show too."""
    texts, lines = {}, 0
    for file, raw in _files(path):
        texts[file] = decoded(raw, file)
        lines += texts[file].count("\n")
        if lines > MAX_LINES:
            raise InputError(f"{path}: more than the limit of {MAX_LINES:,} lines")
    if not texts:
        raise InputError(
            f"{path}: it holds no CSV file; in Skybrush Studio, export the show as CSV"
        )
    tracks: dict[str, Trajectory] = {}
    for file, text in texts.items():
        by_id = trajectories_in(parse_table(text, file), show=True)
        for own_id, track in by_id.items():
            name = file.stem if len(by_id) == 1 else own_id
            if name in tracks:
                raise InputError(f"{file}: there is another track named {name!r}")
            tracks[name] = track
    return {name: tracks[name] for name in sorted(tracks, key=_by_number)}


def cast(
    tracks: dict[str, Trajectory], starts: dict[str, Vector], chosen: dict[str, Any], offset: Vector
) -> dict[str, str]:
    """Each drone's track: the one `chosen` for it, else its namesake, else by the least travel."""
    given: dict[str, str] = {}
    for drone, wanted in chosen.items():
        if drone not in starts:
            raise InputError(f"has no drone {drone!r} to fly it; {suggest(drone, starts)}")
        track = matching(str(wanted).removesuffix(".csv"), tracks)
        if track is None:
            raise InputError(
                f"has no track {shorten(str(wanted))!r}; {suggest(str(wanted), tracks)}"
            )
        if track in given.values():
            raise InputError(f"has one track {track!r}, and `tracks` gives it to two drones")
        given[drone] = track
    if len(tracks) > len(starts) > len(given):
        raise InputError(
            f"has {len(tracks)} tracks for {len(starts)} drone{'s' * (len(starts) > 1)}; "
            "add drones, or say which track each flies, under `tracks`"
        )
    namesakes = {track.casefold(): track for track in tracks if track not in given.values()}
    for drone in starts:
        if drone not in given and drone.casefold() in namesakes:
            given[drone] = namesakes.pop(drone.casefold())
    drones = [drone for drone in starts if drone not in given]
    free = [track for track in tracks if track not in given.values()]
    if drones and free:
        pieces = [tracks[track].pieces[0] for track in free]
        firsts = np.array([piece[1 :: len(piece) // 4][:3] for piece in pieces]) + offset
        places = nearest_places(np.array([starts[drone] for drone in drones]), firsts)
        given |= {d: free[k] for d, k in zip(drones, places, strict=True) if k < len(free)}
    return {drone: given[drone] for drone in starts if drone in given}


def _by_number(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _is_track(name: str) -> bool:
    """macOS adds hidden files to a zip, and spreadsheets a lock file to a folder."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    hidden = any(part.startswith(("__MACOSX", "~$")) or re.match(r"\.[^.]", part) for part in parts)
    return name.lower().endswith(".csv") and not hidden


def _refuse_too_much(path: Path, sizes: Iterable[int]) -> None:
    total = 0
    for count, size in enumerate(sizes, 1):
        total += size
        if count > MAX_DRONES:
            raise InputError(f"{path}: more than the limit of {MAX_DRONES} tracks")
        if total > MAX_BYTES:
            limit = f"{MAX_BYTES / MEGABYTE:g} MB"
            raise InputError(f"{path}: its tracks are larger than the limit of {limit}")


def _files(path: Path) -> Iterator[tuple[Path, bytes]]:
    if path.is_dir():
        files = [file for file in sorted(path.glob("*")) if _is_track(file.name) and file.is_file()]
        _refuse_too_much(path, (file.stat().st_size for file in files))
        yield from ((file, read_bytes(file, MAX_BYTES)) for file in files)
    elif path.suffix.lower() == ".csv":
        yield path, read_bytes(path, MAX_BYTES)
    else:
        yield from _unzipped(path, read_bytes(path, MAX_BYTES))


def _unzipped(path: Path, raw: bytes) -> Iterator[tuple[Path, bytes]]:
    """In memory, and never more than the sizes that the zip states."""
    if raw.count(_ENTRY) > MAX_ENTRIES:
        raise InputError(f"{path}: more than the limit of {MAX_ENTRIES} files")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            entries = [entry for entry in archive.infolist() if _is_track(entry.filename)]
            _refuse_too_much(path, (entry.file_size for entry in entries))
            for entry in entries:
                # Python unpacks the other methods without a bound.
                plain = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                if entry.flag_bits & 1 or not plain:
                    cause = (
                        "it is encrypted, or not packed by deflate; unpack it, and name the folder"
                    )
                    raise InputError(f"{path}: {cause}")
                with archive.open(entry) as file:
                    name = entry.filename.replace("\\", "/")
                    yield Path(f"{path}/{name}"), file.read(entry.file_size + 1)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        raise InputError(f"{path}: not a zip file, or a damaged one: {error}") from None
