"""What one of the doctor's checks found."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Result:
    name: str
    status: Literal["ok", "note", "problem"]  # a note limits what can be done; a problem stops it
    found: str
    mend: str | None = None
