"""Writing firmware parameters, reading them back, and putting them back as they were."""

import struct
from collections.abc import Iterable, Mapping

from cflib.crazyflie.param import READ_CHANNEL, WRITE_CHANNEL
from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest, LinkError
from cfswarm.backends.firmware.extras import pack, similar_name
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.toc import Entry, fetch_toc
from cfswarm.backends.onboard.systems import POSITION_DECKS

_PATIENCE = 1.0  # s


def apply_params(link: CrtpLink, wanted: Mapping[str, float], report: LinkReport) -> None:
    """Set `wanted`, and note in `report` each one that the drone does not hold afterwards."""
    table = fetch_toc(link, CRTPPort.PARAM, wanted)
    packed = {}
    for name, value in wanted.items():
        if name not in table:
            report.params_absent[name] = similar_name(name, table)
        elif (encoded := pack(table[name], value)) is None:
            report.params_unfit.append(name)
        else:
            packed[name] = encoded
    writable = [name for name in packed if not table[name].read_only]
    for name, held in read_values(link, table, writable).items():
        if held is not None and (before := struct.pack(table[name].layout, held)) != packed[name]:
            report.params_undo[name] = (ident_of(table[name]) + before).hex()
    writes = [write_request(ident_of(table[name]) + packed[name]) for name in writable]
    link.ask_all(writes, _PATIENCE)
    # An echo shows only that the write arrived, so read each value again.
    for name, held in read_values(link, table, packed).items():
        if held != struct.unpack(table[name].layout, packed[name])[0]:
            report.params_wrong[name] = held


def restore_params(link: CrtpLink, report: LinkReport) -> None:
    """Undo `apply_params`. No setpoint may follow: in another flight mode a zero means more."""
    writes = [write_request(bytes.fromhex(data)) for data in reversed(report.params_undo.values())]
    if None in link.ask_all(writes, _PATIENCE):
        raise LinkError("it does not answer")


def read_param(link: CrtpLink, name: str) -> float | None:
    """None if the firmware lacks it."""
    values = read_values(link, fetch_toc(link, CRTPPort.PARAM, [name]), [name])
    if None in values.values():
        raise LinkError(f"it does not answer for {name}")
    return values.get(name)


def read_decks(link: CrtpLink) -> list[str]:
    """Those that are fitted and give a position."""
    table = fetch_toc(link, CRTPPort.PARAM, POSITION_DECKS)
    return [deck for deck, fitted in read_values(link, table, POSITION_DECKS).items() if fitted]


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


def read_values(
    link: CrtpLink, table: Mapping[str, Entry], names: Iterable[str]
) -> dict[str, float | None]:
    """The values of those of `names` that `table` has. None where the drone gives none."""
    known = [name for name in names if name in table]
    replies = link.ask_all([read_request(table[name]) for name in known], _PATIENCE)
    return {name: value_in(reply, table[name]) for name, reply in zip(known, replies, strict=True)}
