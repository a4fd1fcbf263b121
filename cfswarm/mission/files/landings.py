"""Where each drone's last flight left it, kept in the user's state folder between flights.

This is only a claim, which preflight tests against what it sees. So a file that is missing,
damaged or cannot be written means no more than that the drones must be on their starts.
"""

import json
from contextlib import suppress

import numpy as np
from pydantic import BaseModel, FiniteFloat, TypeAdapter

from cfswarm.core.landings import Landings
from cfswarm.core.user_files import replace_text, user_file
from cfswarm.mission.schema.mission import Mission

_MOST_DRONES = 1000  # each `emulate` has addresses of its own


class _Landing(BaseModel):
    place: tuple[FiniteFloat, FiniteFloat]
    spot: tuple[FiniteFloat, FiniteFloat]
    top: FiniteFloat | None = None


_NAME = "landings.json"
_FILE = TypeAdapter(dict[str, _Landing])


def recall_landings(mission: Mission) -> Landings:
    stored, count = _read(), len(mission.drones)
    (place, spot), top = np.full((2, count, 2), np.nan), np.full(count, np.nan)
    for i, key in enumerate(_keys(mission)):
        if landing := stored.get(key):
            place[i], spot[i], top[i] = landing.place, landing.spot, landing.top
    return Landings(place, spot, top)


def remember_landings(mission: Mission, landings: Landings) -> None:
    """`mission` has the starts of its files. Drones that are not in it keep their entries."""
    stored = _read()
    for key, place, spot, top in zip(_keys(mission), *landings[:2], landings.tops, strict=True):
        stored.pop(key, None)
        if np.isfinite([place, spot]).all():
            stored[key] = _Landing(
                place=tuple(place.tolist()),
                spot=tuple(spot.tolist()),
                top=top if np.isfinite(top) else None,
            )
    newest = dict(list(stored.items())[-_MOST_DRONES:])
    with suppress(OSError, RuntimeError):
        replace_text(user_file("state", _NAME), _FILE.dump_json(newest).decode())


def _keys(mission: Mission) -> list[str]:
    """A drone is its address. A new `start` is newer word of where it stands, or another lab."""
    return [
        json.dumps([drone.uri or name, mission.radio.emulator_port, drone.start])
        for name, drone in mission.drones.items()
    ]


def _read() -> dict[str, _Landing]:
    try:
        return _FILE.validate_json(user_file("state", _NAME).read_bytes())
    except (OSError, ValueError, RuntimeError):
        return {}
