"""The light decks, and the firmware parameters that give each a colour."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class LightDeck(NamedTuple):
    fitted: str  # the parameter that says so
    colour: str  # the one that takes 0x00RRGGBB


# The ring fades to a colour in its effect 14: one write, where its solid colour takes three.
DECKS = {
    "ring": LightDeck("deck.bcLedRing", "ring.fadeColor"),
    "bottom": LightDeck("deck.bcColorLedBot", "colorLedBot.wrgb8888"),
    "top": LightDeck("deck.bcColorLedTop", "colorLedTop.wrgb8888"),
}
FADE_TIME = "ring.fadeTime"
# Writing one of these takes the light over, until the drone is next given a colour.
SHOWING = {"ring.effect", *(deck.colour for deck in DECKS.values())}
_FADE_EFFECT = 14
_ONE_FRAME = 0.05  # s; the firmware divides by the fade's time


def light_params(rgb: Sequence[int], decks: Iterable[str]) -> dict[str, float]:
    """What these `DECKS` must hold to show a colour. Nothing for -1, which is no colour."""
    if rgb[0] < 0:
        return {}
    params = {DECKS[deck].colour: float(rgb[0] << 16 | rgb[1] << 8 | rgb[2]) for deck in decks}
    if DECKS["ring"].colour in params:
        params |= {FADE_TIME: _ONE_FRAME, "ring.effect": _FADE_EFFECT}
    return params
