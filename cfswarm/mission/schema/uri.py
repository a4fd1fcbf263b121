"""Link addresses, checked and put in the one spelling that cflib takes."""

import re
from urllib.parse import parse_qsl

_RADIO = re.compile(
    r"radio://(?P<dongle>\*|[0-9a-z]+)/(?P<channel>[0-9]{1,9})"
    r"(/(?P<rate>[0-9a-z]+)(/(0x)?(?P<address>[^/?]+))?)?/?(\?(?P<query>.*))?",
    re.IGNORECASE,
)
_UDP = re.compile(r"udp://(?P<host>[\w.-]+):(?P<port>[0-9]{1,9})/?", re.IGNORECASE)
_EXAMPLES = "such as radio://0/80/2M/E7E7E7E701 or udp://127.0.0.1:19850"


def normalise_uri(uri: str) -> str:
    """Raises ValueError with the cause."""
    if found := _RADIO.fullmatch(uri.strip()):
        return _radio(found)
    if found := _UDP.fullmatch(uri.strip()):
        host, port = found["host"].lower(), int(found["port"])
        if not 0 < port < 65536:
            raise ValueError(f"a UDP port runs from 1 to 65535, not {port}")
        # Simulators print the address that they listen on; as a destination it means this machine.
        return f"udp://{'127.0.0.1' if host in ('0.0.0.0', 'localhost') else host}:{port}"
    raise ValueError(f"{uri[:60]!r} is not a link address, {_EXAMPLES}")


def _radio(found: re.Match[str]) -> str:
    # `*` is Crazyswarm's "any dongle", which cflib lacks.
    dongle = "0" if found["dongle"] == "*" else found["dongle"].upper()
    channel, rate = int(found["channel"]), (found["rate"] or "2M").upper()
    address = (found["address"] or "E7E7E7E7E7").upper()
    if len(dongle) < 10:  # a longer one is a serial number
        if not dongle.isdigit():
            raise ValueError(f"the dongle is a number, a serial number or *, not {dongle!r}")
        dongle = str(int(dongle))
    if channel > 125:
        raise ValueError(f"a radio channel runs from 0 to 125, not {channel}")
    if rate not in ("250K", "1M", "2M"):
        raise ValueError(f"the data rate is 250K, 1M or 2M, not {rate[:20]!r}")
    if not re.fullmatch(r"[0-9A-F]{1,10}", address):
        raise ValueError(f"a radio address is 10 hex digits, not {address[:20]!r}")
    query = ""
    for option, value in parse_qsl(found["query"] or "", keep_blank_values=True):
        if option.lower() != "rate_limit" or not re.fullmatch(r"[1-9][0-9]{0,5}", value):
            raise ValueError("the only option is `?rate_limit=N`, in packets a second")
        query = f"?rate_limit={value}"
    return f"radio://{dongle}/{channel}/{rate}/{address:0>10}{query}"


def receiver(uri: str) -> str:
    """What picks the drone out of a normalised address: any dongle reaches the same one."""
    return uri.split("?")[0].split("/", 3)[3] if uri.startswith("radio") else uri
