"""Reads a `radio://` address as cflib does, without loading cflib or touching USB."""

from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit


class RadioUri(NamedTuple):
    dongle: str  # its index, or its serial number
    channel: int
    data_rate: str  # 250K, 1M or 2M
    address: str  # ten hexadecimal digits
    rate_limit: int | None

    def __str__(self) -> str:
        limit = f"?rate_limit={self.rate_limit}" if self.rate_limit else ""
        return f"radio://{self.dongle}/{self.channel}/{self.data_rate}/{self.address}{limit}"


def parse_radio_uri(uri: str | None) -> RadioUri | None:
    """None for anything but a well-formed radio address. Crazyswarm's `*` is dongle 0."""
    try:
        parts = urlsplit(uri or "")
        if parts.scheme != "radio":
            return None
        channel, *rest = parts.path.strip("/").upper().split("/")
        limit = int(parse_qs(parts.query).get("rate_limit", ["0"])[0])
        dongle = "0" if parts.netloc == "*" else parts.netloc.upper()
        return RadioUri(
            str(int(dongle)) if dongle.isdigit() and len(dongle) < 10 else dongle,
            int(channel),
            rest[0] if rest else "2M",
            rest[1].zfill(10) if len(rest) > 1 else "E7E7E7E7E7",
            limit or None,
        )
    except ValueError:
        return None
