"""A campaign's finished runs on disk: a header line, then one line of JSON for each run."""

import codecs
import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import ValidationError

from cfswarm.analysis.campaign.job import Run
from cfswarm.core.errors import InputError

FORMAT, VERSION = "cfswarm-campaign", 1
_LONGEST_HEADER = 1000  # bytes


class StateFile:
    """It is only ever appended to. `key` stands for all that decides the results."""

    def __init__(self, path: Path, key: str) -> None:
        self.path, self._key = path, key
        self.runs: dict[int, Run] = {}
        if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 (never raise)
            raise InputError(f"{path}: not a file; give --state a file's name")
        with self._reporting():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b")
        try:
            with self._reporting():
                self._lock()
                self._read()
        except BaseException:
            self.close()
            raise

    def add(self, run: Run) -> None:
        """An error is not stored, so that a resumed campaign tries that run again."""
        self.runs[run.index] = run
        if run.outcome != "error":
            with self._reporting():
                self._append(run.model_dump_json().encode() + b"\n")

    def close(self) -> None:
        with suppress(OSError):  # a failed write has been reported
            self._file.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot keep the campaign's state here: {error.strerror}"
            raise InputError(f"{self.path}: {cause}; give --state another file") from None

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            cause = "another campaign is using it; wait for that, or give --state another file"
            raise InputError(f"{self.path}: {cause}") from None

    def _read(self) -> None:
        header = json.dumps({"format": FORMAT, "version": VERSION, "key": self._key}).encode()
        self._file.seek(0)
        line = self._file.readline(_LONGEST_HEADER).removeprefix(codecs.BOM_UTF8)
        if header.startswith(line):  # new, or cut off within its first line
            self._append(header[len(line) :] + b"\n")
            return
        self._check_header(line)
        for line in self._file:
            with suppress(ValidationError):  # a torn line; that run is flown again
                run = Run.model_validate_json(line)
                self.runs[run.index] = run
        if not line.endswith(b"\n"):
            self._append(b"\n")

    def _check_header(self, line: bytes) -> None:
        header = None
        with suppress(ValueError, RecursionError):
            header = json.loads(line)
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            cause = "this is no campaign's state file"
        elif header.get("version") != VERSION:
            cause = f"this cfswarm reads version {VERSION}, not {header.get('version')!r}"
        elif header.get("key") != self._key:
            cause = "its runs are of another mission, other settings, another seed or other code"
        else:
            return
        raise InputError(f"{self.path}:1: {cause}; give --state another file")

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())
