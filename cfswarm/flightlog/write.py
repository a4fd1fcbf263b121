"""Write a flight's log without ever disturbing the flight."""

import errno
import itertools
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from cfswarm.autopilot.records import Tick
from cfswarm.core.errors import InputError
from cfswarm.flightlog.channels import Channels
from cfswarm.flightlog.header import Header

LOG_FOLDER = Path("logs")
# A tick waits at most one of each to reach the disk, which leaves the disk 0.35 s of the second.
FLUSH_PERIOD = 0.4  # s
SYNC_PERIOD = 0.25  # s
BACKLOG = 10.0  # s of ticks that may wait for a stalled disk
CLOSE_TIME_LIMIT = 20.0  # s


def check_log_path(path: Path | None) -> None:
    """Raise the `InputError` that `LogWriter` would, creating nothing."""
    folder = LOG_FOLDER if path is None else path.parent
    shown = path or folder
    try:
        if path is not None and (path.exists() or path.is_symlink()):
            raise _taken(path)
        nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists())
    except OSError as error:
        raise _unwritable(shown, error.strerror) from None
    if not nearest.is_dir():
        raise _unwritable(shown, f"{nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise _unwritable(shown, f"no permission to write in {nearest}")


class LogWriter:
    """A real flight's ticks are encoded on a thread; a simulated one's in `write`, so none is lost.

    After the constructor nothing raises: trouble is told in `problem`, and the flight goes on.
    """

    def __init__(self, path: Path | None, header: Header) -> None:
        check_log_path(path)
        try:
            self.path, self._file = _create(path, header)
        except FileExistsError as error:
            raise _taken(Path(error.filename)) from None
        except OSError as error:
            raise _unwritable(path or LOG_FOLDER, error.strerror) from None
        try:
            self._channels = Channels(self._file, header)
        except OSError as error:
            with suppress(OSError):
                self._file.close()
            self.path.unlink()
            raise _unwritable(self.path, error.strerror) from None
        self.problem: str | None = None
        self._failed = False
        self._closed = False
        self._summary: dict[str, Any] | None = None
        self._flushed_flight_time = 0.0
        self._flush_due = time.monotonic() + FLUSH_PERIOD
        self._capacity = round(BACKLOG * header.mission.control.rate)
        self._queue: SimpleQueue[Tick | None] = SimpleQueue()
        self._finished = threading.Event()
        self._encoder = None if header.simulated else _start(self._drain, "log writer")
        self._syncer = _start(self._keep_syncing, "log sync")

    def write(self, tick: Tick) -> None:
        if self._failed or self._closed:
            return
        if self._encoder is None:
            self._attempt(self._record, tick)
        elif self._queue.qsize() < self._capacity:
            self._queue.put(tick)
        elif self.problem is None:
            self.problem = f"the disk is too slow: ticks are missing from {self.path}"

    def fail(self, error: Exception) -> None:
        """Stop writing, as if the disk had raised `error`. What is on it stays readable."""
        if not self._failed:
            self._failed = True
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            self.problem = f"the log {self.path} is cut short: {cause}"

    def close(self, summary: dict[str, Any] | None) -> None:
        """Write what waits, the summary and the index. With no summary the log reads as cut."""
        if self._closed:
            return
        self._closed = True
        self._summary = summary
        if self._encoder is None:
            self._finish()
        else:
            self._queue.put(None)
        self._syncer.join(CLOSE_TIME_LIMIT)
        if self._syncer.is_alive():
            self.fail(TimeoutError("the disk does not answer"))

    def _drain(self) -> None:
        while True:
            try:
                tick = self._queue.get(timeout=max(self._flush_due - time.monotonic(), 0.001))
            except Empty:
                self._flush_due = time.monotonic() + FLUSH_PERIOD
                self._attempt(self._channels.flush)
                continue
            if tick is None:
                break
            self._attempt(self._record, tick)
            if not self._queue.empty():
                time.sleep(0)  # while catching up, offer the loop the GIL after every tick
        self._finish()

    def _record(self, tick: Tick) -> None:
        self._channels.add_tick(tick)
        now, flight_time = time.monotonic(), tick.outputs.time
        if now >= self._flush_due or flight_time >= self._flushed_flight_time + FLUSH_PERIOD:
            self._flush_due, self._flushed_flight_time = now + FLUSH_PERIOD, flight_time
            self._channels.flush()

    def _finish(self) -> None:
        self._attempt(self._channels.finish, self._summary)
        self._attempt(self._file.flush)
        self._finished.set()

    def _keep_syncing(self) -> None:
        """On a thread of its own, so that a slow sync does not keep later ticks in this process."""
        _sync_folder(self.path.parent)
        finished = False
        while not finished:
            finished = self._finished.wait(SYNC_PERIOD)
            self._attempt(_sync, self._file)
        try:
            self._file.close()
        except OSError as error:
            self.fail(error)

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> None:
        if self._failed:
            return
        try:
            action(*arguments)
        except Exception as error:  # whatever goes wrong here, the drones are still in the air
            self.fail(error)


def _create(path: Path | None, header: Header) -> tuple[Path, IO[bytes]]:
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path, path.open("xb")
    LOG_FOLDER.mkdir(exist_ok=True)
    name = header.mission.name.encode(sys.getfilesystemencoding(), "replace")
    title = re.sub(r"[^\w-]+", "_", os.fsdecode(name))[:40].strip("_-") or "flight"
    stem = f"{title}-{time.strftime('%Y%m%d-%H%M%S', time.localtime(header.started))}"
    for count in itertools.count(1):
        fresh = LOG_FOLDER / f"{stem}{'' if count == 1 else f'-{count}'}.mcap"
        with suppress(FileExistsError):
            return fresh, fresh.open("xb")
    raise AssertionError("unreachable")


def _sync(file: IO[bytes]) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives cannot
            raise


def _sync_folder(folder: Path) -> None:
    """Make the file's name survive a power cut, on systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _start(target: Callable[[], None], name: str) -> threading.Thread:
    thread = threading.Thread(target=target, name=name, daemon=True)
    thread.start()
    return thread


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: already exists, and a log never replaces a file; pick another name")


def _unwritable(path: Path, cause: str | None) -> InputError:
    return InputError(f"{path}: cannot write the log there: {cause}; pick a place with --log")
