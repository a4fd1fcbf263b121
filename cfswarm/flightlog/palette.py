"""One colour for each drone, the same in the report and in the 3D view."""

ALARM = "#dc2626"  # kept for limits and faults
LANDABLE = "#4ade80"  # the top of an obstacle that drones may stand on
_COLOURS = (
    *("#2563eb", "#ea8a00", "#059669", "#9333ea", "#0aa5c2", "#db4f9b"),
    *("#8a5a2b", "#7a9a01", "#1e3a8a", "#b59f00", "#0f5f5c", "#7c7fe0"),
)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def rgb(hexadecimal: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(hexadecimal[1:])
    return red, green, blue
