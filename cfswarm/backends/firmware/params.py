"""Writing firmware parameters, reading them back, and putting them back as they were."""

import difflib
import struct
from collections.abc import Mapping, Sequence
from itertools import compress

from cflib.crazyflie.param import READ_CHANNEL, WRITE_CHANNEL
from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest, LinkError
from cfswarm.backends.firmware.extras import pack
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.toc import Entry, fetch_toc
from cfswarm.backends.onboard.systems import POSITION_DECKS

_PATIENCE = 1.0  # s


def apply_params(link: CrtpLink, wanted: Mapping[str, float], report: LinkReport) -> None:
    """Set `wanted`, and note in `report` each one that the drone does not hold afterwards."""
    decks = POSITION_DECKS if wanted.get("stabilizer.estimator", 1) != 1 else ()
    table = fetch_toc(link, CRTPPort.PARAM, [*wanted, *decks])
    packed = {}
    for name, value in wanted.items():
        if name not in table:
            similar = difflib.get_close_matches(name, table, n=1, cutoff=0.85)
            report.params_absent[name] = similar[0] if similar else ""
        elif (encoded := pack(table[name], value)) is None:
            report.params_unfit.append(name)
        else:
            packed[name] = encoded
    writable = {name: table[name] for name in packed if not table[name].read_only}
    for (name, entry), held in zip(
        writable.items(), read_values(link, [*writable.values()]), strict=True
    ):
        if held is not None and (before := struct.pack(entry.layout, held)) != packed[name]:
            report.params_undo[name] = (ident_of(entry) + before).hex()
    link.ask_all(
        [write_request(ident_of(e) + packed[name]) for name, e in writable.items()], _PATIENCE
    )
    # An echo shows only that the write arrived, so read each value again.
    for name, held in zip(packed, read_values(link, [table[name] for name in packed]), strict=True):
        if held != struct.unpack(table[name].layout, packed[name])[0]:
            report.params_wrong[name] = held
    report.decks = _fitted(link, table, decks)


def restore_params(link: CrtpLink, report: LinkReport) -> None:
    """Undo `apply_params`. No setpoint may follow: in another flight mode a zero means more."""
    writes = [write_request(bytes.fromhex(data)) for data in report.params_undo.values()]
    if None in link.ask_all(writes, _PATIENCE):
        raise LinkError("it does not answer")


def read_param(link: CrtpLink, name: str) -> float | None:
    """None if the firmware lacks it."""
    entry = fetch_toc(link, CRTPPort.PARAM, [name]).get(name)
    if entry and (value := read_values(link, [entry])[0]) is None:
        raise LinkError(f"it does not answer for {name}")
    return value if entry else None


def read_decks(link: CrtpLink) -> list[str]:
    """Those that are fitted and give a position."""
    return _fitted(link, fetch_toc(link, CRTPPort.PARAM, POSITION_DECKS), POSITION_DECKS)


def _fitted(link: CrtpLink, table: Mapping[str, Entry], decks: Sequence[str]) -> list[str]:
    known = [name for name in decks if name in table]
    return list(compress(known, read_values(link, [table[name] for name in known])))


def write_param(link: CrtpLink, name: str, value: float) -> None:
    """For a trigger, which is neither read back nor put back."""
    entry = fetch_toc(link, CRTPPort.PARAM, [name]).get(name)
    packed = entry and pack(entry, value)
    if entry and packed and link.ask(write_request(ident_of(entry) + packed), _PATIENCE) is None:
        raise LinkError(f"it does not answer for {name}")


def ident_of(entry: Entry) -> bytes:
    return struct.pack("<H", entry.ident)


def write_request(data: bytes) -> CrtpRequest:
    return CrtpRequest(CRTPPort.PARAM, WRITE_CHANNEL, data, 2)


def read_request(entry: Entry) -> CrtpRequest:
    return CrtpRequest(CRTPPort.PARAM, READ_CHANNEL, ident_of(entry), 2)


def value_in(reply: bytes | None, entry: Entry) -> float | None:
    """Of an answer to `read_request`."""
    whole = reply and reply[0] == 0 and len(reply) > struct.calcsize(entry.layout)
    return struct.unpack_from(entry.layout, reply, 1)[0] if reply and whole else None


def read_values(link: CrtpLink, entries: Sequence[Entry]) -> list[float | None]:
    replies = link.ask_all([*map(read_request, entries)], _PATIENCE)
    return [*map(value_in, replies, entries)]
