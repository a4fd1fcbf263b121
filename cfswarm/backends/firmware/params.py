"""Writing firmware parameters, reading them back, and putting them back as they were."""

import difflib
import struct
from collections.abc import Mapping, Sequence
from itertools import compress

from cflib.crazyflie.param import READ_CHANNEL, WRITE_CHANNEL
from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, LinkError, Request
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
        elif (encoded := _pack(table[name], value)) is None:
            report.params_unfit.append(name)
        else:
            packed[name] = encoded
    writable = {name: table[name] for name in packed if not table[name].read_only}
    for (name, entry), held in zip(
        writable.items(), _read(link, [*writable.values()]), strict=True
    ):
        if held is not None and (before := struct.pack(entry.layout, held)) != packed[name]:
            report.params_undo[name] = (_ident(entry) + before).hex()
    link.ask_all([_write(_ident(e) + packed[name]) for name, e in writable.items()], _PATIENCE)
    # An echo shows only that the write arrived, so read each value again.
    for name, held in zip(packed, _read(link, [table[name] for name in packed]), strict=True):
        if held != struct.unpack(table[name].layout, packed[name])[0]:
            report.params_wrong[name] = held
    known = [name for name in decks if name in table]
    report.decks = list(compress(known, _read(link, [table[name] for name in known])))


def restore_params(link: CrtpLink, report: LinkReport) -> None:
    """Undo `apply_params`. No setpoint may follow: in another flight mode a zero means more."""
    writes = [_write(bytes.fromhex(data)) for data in report.params_undo.values()]
    if None in link.ask_all(writes, _PATIENCE):
        raise LinkError("it does not answer")


def read_param(link: CrtpLink, name: str) -> float | None:
    """None if the firmware lacks it."""
    entry = fetch_toc(link, CRTPPort.PARAM, [name]).get(name)
    if entry and (value := _read(link, [entry])[0]) is None:
        raise LinkError(f"it does not answer for {name}")
    return value if entry else None


def write_param(link: CrtpLink, name: str, value: float) -> None:
    """For a trigger, which is neither read back nor put back."""
    entry = fetch_toc(link, CRTPPort.PARAM, [name]).get(name)
    packed = entry and _pack(entry, value)
    if entry and packed and link.ask(_write(_ident(entry) + packed), _PATIENCE) is None:
        raise LinkError(f"it does not answer for {name}")


def _ident(entry: Entry) -> bytes:
    return struct.pack("<H", entry.ident)


def _write(data: bytes) -> Request:
    return Request(CRTPPort.PARAM, WRITE_CHANNEL, data, 2)


def _pack(entry: Entry, value: float) -> bytes | None:
    is_integer = entry.layout[-1] not in "efd"
    if is_integer and value != int(value):
        return None
    try:
        return struct.pack(entry.layout, int(value) if is_integer else value)
    except (struct.error, OverflowError):
        return None


def _read(link: CrtpLink, entries: Sequence[Entry]) -> list[float | None]:
    requests = [Request(CRTPPort.PARAM, READ_CHANNEL, _ident(entry), 2) for entry in entries]
    values: list[float | None] = []
    for entry, reply in zip(entries, link.ask_all(requests, _PATIENCE), strict=True):
        if reply and reply[0] == 0 and len(reply) > struct.calcsize(entry.layout):
            values.append(struct.unpack_from(entry.layout, reply, 1)[0])
        else:
            values.append(None)
    return values
