"""Files made from logs: whole or not at all, and never over the user's work unasked."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from mcap.writer import MCAP0_MAGIC

from cfswarm.core.errors import InputError


@contextmanager
def output_file(path: Path, force: bool) -> Iterator[TextIO]:
    """A text file that appears at `path` once the block has ended well."""
    draft = path.parent / f".cfswarm-{os.getpid()}.part"
    try:
        _check(path, force)
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _check(path: Path, force: bool) -> None:
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path}: not a file; give -o a file's name")
    with path.open("rb") as file:
        if file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC:
            raise InputError(f"{path}: is a log, which is never replaced; give -o another name")
    if not force:
        raise InputError(f"{path}: already exists; give -o another name, or --force to replace it")
