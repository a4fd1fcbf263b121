"""The flights that this user is running on this machine.

Each has a socket and an entry in a directory that only the user can enter. A flight locks its
entry, and the kernel drops the lock however the process ends, so a stale entry is never mistaken
for a flight.
"""

import fcntl
import json
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

VERSION = 1  # of the entries, and of the messages on the socket
_LONGEST_SOCKET_PATH = 103  # bytes; macOS allows this many, Linux 107


class RunningFlight(NamedTuple):
    id: str
    mission: str
    simulated: bool
    pid: int
    started: float  # s since the Unix epoch


def runtime_directory() -> Path:
    """Raises `OSError` if the directory cannot be made, or is not this user's own."""
    # Not TMPDIR or XDG_RUNTIME_DIR: they differ between a desktop, ssh and cron, and `stop` has
    # to find the flight from any of them.
    path = Path(os.environ.get("CFSWARM_RUNTIME_DIR") or f"/tmp/cfswarm-{os.getuid()}").absolute()
    mend = "set CFSWARM_RUNTIME_DIR to a short path of your own"
    if len(os.fsencode(path / "000000.sock")) > _LONGEST_SOCKET_PATH:
        raise OSError(f"{path} is too long for a socket: {mend}")
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid():
        raise PermissionError(f"{path} is a link, or belongs to another user: {mend}")
    if status.st_mode & 0o077:
        raise PermissionError(f"{path} is open to other users: run `chmod 700` on it, or {mend}")
    return path


def endpoint(flight_id: str) -> str:
    return f"ipc://{runtime_directory() / flight_id}.sock"


def new_id() -> str:
    return os.urandom(3).hex()


@contextmanager
def registered(flight_id: str, mission: str, simulated: bool) -> Iterator[None]:
    running_flights()  # clears away what killed flights left
    flight = RunningFlight(flight_id, mission, simulated, os.getpid(), time.time())
    path = runtime_directory() / f"{flight_id}.flight"
    draft = path.with_suffix(".draft")
    try:
        with draft.open("xb", buffering=0) as entry:
            fcntl.flock(entry, fcntl.LOCK_EX)
            entry.write(json.dumps({"version": VERSION, **flight._asdict()}).encode())
            draft.rename(path)  # so that nobody sees it unlocked or half written
            yield
    finally:
        _remove(path)


def running_flights() -> list[RunningFlight]:
    """Oldest first."""
    flights = [_read(path) for path in runtime_directory().glob("*.flight")]
    return sorted((flight for flight in flights if flight), key=lambda flight: flight.started)


def _read(path: Path) -> RunningFlight | None:
    try:
        with path.open("rb") as entry:
            try:
                fcntl.flock(entry, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                stored = json.load(entry)
                return RunningFlight(**{key: stored[key] for key in RunningFlight._fields})
        _remove(path)
    except (OSError, ValueError, KeyError, TypeError):
        pass  # one bad entry must not keep `stop` from the others
    return None


def _remove(path: Path) -> None:
    for suffix in (".sock", ".draft", ".flight"):
        path.with_suffix(suffix).unlink(missing_ok=True)
