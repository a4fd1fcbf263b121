"""Link addresses, checked and put in one spelling. Loads no cflib and touches no USB."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl

ANY_DONGLE = "*"
DATA_RATES = ("250K", "1M", "2M")  # in the order of the dongle's codes for them

_RADIO = re.compile(
    r"radio://(?P<dongle>\*|[0-9a-z]+)/(?P<channel>[0-9]{1,9})"
    r"(/(?P<rate>[0-9a-z]+)(/(0x)?(?P<address>[^/?]+))?)?/?(\?(?P<query>.*))?",
    re.IGNORECASE,
)
_UDP = re.compile(r"udp://(?P<host>[\w.-]+):(?P<port>[0-9]{1,9})/?", re.IGNORECASE)
_EXAMPLES = "such as radio://0/80/2M/E7E7E7E701 or udp://127.0.0.1:19850"


class RadioUri(NamedTuple):
    dongle: str  # its index, its serial number, or ANY_DONGLE
    channel: int
    data_rate: str  # one of DATA_RATES
    address: str  # ten hexadecimal digits
    rate_limit: int | None = None  # packets a second

    def __str__(self) -> str:
        limit = f"?rate_limit={self.rate_limit}" if self.rate_limit else ""
        return f"radio://{self.dongle}/{self.receiver}{limit}"

    @property
    def receiver(self) -> str:
        """What picks the drone out: any dongle reaches the same one."""
        return f"{self.channel}/{self.data_rate}/{self.address}"

    @property
    def names_serial(self) -> bool:
        return len(self.dongle) >= 10  # as cflib tells it from an index


def normalise_uri(uri: str) -> str:
    """Raises ValueError with the cause."""
    if radio := parse_radio_uri(uri):
        return str(radio)
    if found := _UDP.fullmatch(uri.strip()):
        host, port = found["host"].lower(), int(found["port"])
        if not 0 < port < 65536:
            raise ValueError(f"a UDP port runs from 1 to 65535, not {port}")
        # Simulators print the address that they listen on; as a destination it means this machine.
        return f"udp://{'127.0.0.1' if host in ('0.0.0.0', 'localhost') else host}:{port}"
    raise ValueError(f"{uri[:60]!r} is not a link address, {_EXAMPLES}")


def parse_radio_uri(uri: str | None) -> RadioUri | None:
    """None if it is no radio address. Raises ValueError, with the cause, for a faulty one."""
    found = _RADIO.fullmatch((uri or "").strip())
    if found is None:
        return None
    dongle, channel = found["dongle"].upper(), int(found["channel"])
    rate, address = (found["rate"] or "2M").upper(), (found["address"] or "E7E7E7E7E7").upper()
    if channel > 125:
        raise ValueError(f"a radio channel runs from 0 to 125, not {channel}")
    if rate not in DATA_RATES:
        raise ValueError(f"the data rate is 250K, 1M or 2M, not {rate[:20]!r}")
    if not re.fullmatch(r"[0-9A-F]{1,10}", address):
        raise ValueError(f"a radio address is 10 hex digits, not {address[:20]!r}")
    limit = None
    for option, value in parse_qsl(found["query"] or "", keep_blank_values=True):
        if option.lower() != "rate_limit" or not re.fullmatch(r"[1-9][0-9]{0,5}", value):
            raise ValueError("the only option is `?rate_limit=N`, in packets a second")
        limit = int(value)
    radio = RadioUri(dongle, channel, rate, address.zfill(10), limit)
    if radio.names_serial or dongle == ANY_DONGLE:
        return radio
    if not dongle.isdigit():
        raise ValueError(f"the dongle is a number, a serial number or *, not {dongle!r}")
    return radio._replace(dongle=str(int(dongle)))


def receiver(uri: str) -> str:
    """What picks the drone out of a normalised address."""
    radio = parse_radio_uri(uri)
    return radio.receiver if radio else uri
