"""What a Crazyradio 2.0 cannot send, though a Crazyradio PA can."""

from cfswarm.mission.schema.uri import RadioUri

_HIGHEST_CHANNEL = 100


def what_2_0_lacks(uri: RadioUri) -> str:
    """Why it cannot send to this address, or nothing."""
    if uri.data_rate == "250K":
        return "a Crazyradio 2.0 cannot send at 250K"
    if uri.channel > _HIGHEST_CHANNEL:
        return f"a Crazyradio 2.0 has no channel above {_HIGHEST_CHANNEL}"
    return ""
