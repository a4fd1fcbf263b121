"""The errors that a user can mend, and the exit statuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from traceback import walk_tb

_PACKAGE = f"{Path(__file__).parents[1]}/"


class Exit(IntEnum):
    DONE = 0
    BAD_INPUT = 2
    REFUSED = 3  # by preflight: no motor turned
    FAILED = 4  # ended early, broke a safety limit, or failed a verification


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was read by a guess. The message names the file, the place and the guess."""


class StageError(Exception):
    """A user's code has failed. The message says how, for the operator."""


@contextmanager
def blaming(stage: str) -> Iterator[None]:
    """Turns whatever the block raises into a `StageError` that names the stage and its line."""
    try:
        yield
    except StageError as error:
        raise StageError(f"{stage} {str(error).removeprefix(f'{stage} ')}") from None
    except (Exception, SystemExit) as error:
        raise StageError(f"{stage} raised {error!r}{_place_of(error)}") from error


def _place_of(error: BaseException) -> str:
    """The innermost line of the stage's own file, rather than one of a library."""
    lines = [(frame.f_code.co_filename, line) for frame, line in walk_tb(error.__traceback__)]
    places = [place for place in lines if not place[0].startswith(_PACKAGE)]
    own = [f" at {file}:{line}" for file, line in places if file == places[0][0]]
    return own[-1] if own else ""
