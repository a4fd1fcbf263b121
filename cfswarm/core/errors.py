"""The error that a user can mend, and the exit statuses."""

from enum import IntEnum


class Exit(IntEnum):
    DONE = 0
    BAD_INPUT = 2
    REFUSED = 3  # by preflight: no motor turned
    FAILED = 4  # ended early, broke a safety limit, or failed a verification


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was read by a guess. The message names the file, the place and the guess."""
