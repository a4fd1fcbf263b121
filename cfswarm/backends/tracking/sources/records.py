"""What a source is asked for, and what it gives."""

from dataclasses import dataclass, field
from typing import Any

from cfswarm.core.arrays import Floats

Pose = tuple[float, ...]  # x, y, z, then four quaternion numbers
CONNECT_TIMEOUT = 2.0  # s for one attempt


@dataclass(slots=True)
class SourceFrame:
    """In the stream's own axes and units. `core.frames.to_world` converts them."""

    bodies: dict[str, Pose]  # those that are tracked
    markers: Floats | None = None  # (m, 3); it may repeat a marker, or hold NaN
    stamp: float | None = None  # of the exposure, s on the source's clock
    number: int | None = None
    recorded: bool = False  # the server says that it is playing a recording back


class UnusableError(Exception):
    """Trying again cannot help. Any `OSError` of a source is tried again."""


@dataclass(frozen=True)
class StreamRequest:
    hostname: str = "127.0.0.1"
    options: dict[str, Any] = field(default_factory=dict)  # `mocap.options`
    wants_markers: bool = False  # give the cloud, if the source has one
    needs_markers: bool = False  # and refuse, if it has none
    bodies: tuple[str, ...] = ()  # those that the mission names

    def port(self, option: str, default: int) -> int:
        given = self.options.get(option, default)
        try:
            if 0 < (port := int(float(given))) < 65536:
                return port
        except (ValueError, OverflowError):
            pass
        raise UnusableError(f"mocap.options.{option} is a port from 1 to 65535, not {given!r}")

    @property
    def wants_bodies(self) -> bool:
        return str(self.options.get("enable_objects", True)).lower() in ("true", "1", "1.0")
