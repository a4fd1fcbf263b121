"""The firmware's high-level commander: taking it for self-landing, and handing it back.

The gains that self-landing replaces are noted at the end of the drone's trajectory memory. That
note lasts exactly as long as the new gains do, so any computer can put the old ones back.
"""

import math
import struct
import zlib
from typing import NamedTuple

from cflib.crazyflie.mem import CHAN_INFO, CHAN_READ, CMD_INFO_DETAILS, CMD_INFO_NBR, MemoryElement
from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware import params, trajectory
from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest, LinkError
from cfswarm.backends.firmware.extras import pack
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.toc import Entry, fetch_toc
from cfswarm.mission.schema.radio import LANDING_GAINS

# A trajectory is in the axes of the drone's own estimate. A pose that it reports has this already.
OWN_YAW = {"yaw": {"stabilizer.yaw": math.pi / 180}}
_PATIENCE = 1.0  # s
_MARK = next(iter(LANDING_GAINS))
_NOTE_SIZE = 4 * len(LANDING_GAINS) + 4  # floats, and their checksum


class _Memory(NamedTuple):
    number: int
    note: int  # address


def prepare_landing(link: CrtpLink, report: LinkReport) -> None:
    """Afterwards `report` has the drone's `trajectory_memory`, or says why it `cannot_land`."""
    table = fetch_toc(link, CRTPPort.PARAM, LANDING_GAINS)
    gains, memory = params.read_values(link, table, LANDING_GAINS), _find_memory(link)
    if lacking := [name for name in LANDING_GAINS if gains.get(name) is None]:
        report.cannot_land = f"its firmware has no parameter {lacking[0]}"
    elif memory is None:
        report.cannot_land = "its firmware has no memory for trajectories"
    elif report.gains_left:
        report.cannot_land = "an earlier flight has left its gains, and the drone's own are lost"
    else:
        note = struct.pack(f"<{len(gains)}f", *gains.values())
        note += struct.pack("<I", zlib.crc32(note))
        writes = trajectory.write_packets(memory.number, memory.note, note)
        if not _obeyed(link, [trajectory.STOP, *writes, *trajectory.set_up_packets(memory.number)]):
            report.cannot_land = "its firmware does not take a trajectory"
            return
        params.apply_params(link, LANDING_GAINS, applied := LinkReport())
        report.params_undo |= applied.params_undo
        if wrong := [*applied.params_wrong, *applied.params_unfit]:
            report.cannot_land = f"it does not take a new {wrong[0]}"
        else:
            report.trajectory_memory = memory.number


def put_back_gains(link: CrtpLink, report: LinkReport) -> None:
    """Those that an earlier flight has left, because its link or its station died."""
    if params.read_param(link, _MARK) != LANDING_GAINS[_MARK]:
        return
    table, gains = fetch_toc(link, CRTPPort.PARAM, LANDING_GAINS), _read_note(link)
    report.gains_left = not (gains and _obeyed(link, [trajectory.STOP]))
    if not report.gains_left:
        writes = [_write(table[name], gains[name]) for name in reversed(gains)]
        report.gains_left = None in link.ask_all(writes, _PATIENCE)


def hand_back(link: CrtpLink, report: LinkReport) -> None:
    """Leave a drone that is on the floor as it was found. No setpoint may follow."""
    # Under its own gains the drone would take the last trajectory for a place to fly to.
    if report.trajectory_memory is not None and not _obeyed(link, [trajectory.STOP]):
        raise LinkError("it does not answer")
    params.restore_params(link, report)
    for packet in (trajectory.STOP, trajectory.SETPOINTS_END):
        link.send_packet(_request(packet).packet())
    link.flush(0.3)


def _find_memory(link: CrtpLink) -> _Memory | None:
    count = link.ask(CrtpRequest(CRTPPort.MEM, CHAN_INFO, bytes([CMD_INFO_NBR]), 1), _PATIENCE)
    numbers = range(count[0] if count else 0)
    asked = [CrtpRequest(CRTPPort.MEM, CHAN_INFO, bytes([CMD_INFO_DETAILS, n]), 2) for n in numbers]
    for number, reply in enumerate(link.ask_all(asked, _PATIENCE)):
        if reply and reply[0] == MemoryElement.TYPE_TRAJ:
            return _Memory(number, int.from_bytes(reply[1:5], "little") - _NOTE_SIZE)
    return None


def _read_note(link: CrtpLink) -> dict[str, float]:
    """Empty if another program has overwritten it."""
    if (memory := _find_memory(link)) is None:
        return {}
    requests = []
    for start in range(0, _NOTE_SIZE, trajectory.LONGEST_WRITE):
        size = min(_NOTE_SIZE - start, trajectory.LONGEST_WRITE)
        data = struct.pack("<BIB", memory.number, memory.note + start, size)
        requests.append(CrtpRequest(CRTPPort.MEM, CHAN_READ, data, 5))
    note = b"".join((reply or b"")[1:] for reply in link.ask_all(requests, _PATIENCE))
    if len(note) != _NOTE_SIZE or note[-4:] != struct.pack("<I", zlib.crc32(note[:-4])):
        return {}
    return dict(zip(LANDING_GAINS, struct.unpack(f"<{len(LANDING_GAINS)}f4x", note), strict=True))


def _write(entry: Entry, value: float) -> CrtpRequest:
    return params.write_request(params.ident_of(entry) + (pack(entry, value) or b""))


def _request(packet: bytes) -> CrtpRequest:
    """An answer repeats the address of a write, or the start of a command."""
    echoed = 5 if packet.startswith(trajectory.WRITE_HEADER) else 2
    return CrtpRequest(packet[0] >> 4, packet[0] & 3, packet[1:], echoed)


def _obeyed(link: CrtpLink, packets: list[bytes]) -> bool:
    """Every answer ends with an error number."""
    replies = link.ask_all([_request(packet) for packet in packets], _PATIENCE)
    return all(reply and reply[-1] == 0 for reply in replies)
