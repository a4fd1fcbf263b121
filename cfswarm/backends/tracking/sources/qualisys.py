"""Qualisys Track Manager, through Qualisys's own `qtm-rt`."""

import asyncio
from collections.abc import Iterator
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import qtm_rt
from scipy.spatial.transform import Rotation

from cfswarm.backends.tracking.sources.records import CONNECT_TIMEOUT, SourceFrame, StreamRequest
from cfswarm.core.arrays import Floats

BASE_PORT = 22222  # the little-endian server listens on the next one
_PROTOCOL = "1.19"  # newer servers still speak it
_MILLIMETRE = 0.001
_NEW_SETTINGS = (
    qtm_rt.QRTEvent.EventCameraSettingsChanged,
    qtm_rt.QRTEvent.EventConnected,
    qtm_rt.QRTEvent.EventRTfromFileStarted,
)
_NO_PLAYBACK = (
    qtm_rt.QRTEvent.EventRTfromFileStopped,
    qtm_rt.QRTEvent.EventConnected,
    qtm_rt.QRTEvent.EventCaptureStarted,
)
Received = tuple[qtm_rt.QRTPacket, bool]  # and whether a file was playing when it came


def frames(request: StreamRequest) -> Iterator[SourceFrame]:
    with closing(asyncio.new_event_loop()) as loop:
        client = _QtmClient(request)
        try:
            loop.run_until_complete(client.connect())
            while True:
                yield loop.run_until_complete(client.next_frame())
        except qtm_rt.QRTCommandException as error:
            raise ConnectionError(f"QTM answered {error}") from None
        except TimeoutError:
            raise ConnectionError("QTM does not answer, or is not measuring") from None
        finally:
            loop.run_until_complete(client.disconnect())


class _QtmClient:
    """A frame's bodies have no names, only their places in a list that is asked for."""

    def __init__(self, request: StreamRequest) -> None:
        self._request = request
        self._qtm: qtm_rt.QRTConnection = None
        self._packets: asyncio.Queue[Received | None] = asyncio.Queue()  # None: the end
        self._plays_file = False
        self._lists: dict[int, list[str]] = {}  # of names, by length; empty when they are stale

    async def connect(self) -> None:
        request = self._request
        port = request.port("port", BASE_PORT) + 1
        connecting = qtm_rt.connect(
            request.hostname,
            port,
            version=_PROTOCOL,
            on_event=self._on_event,
            on_disconnect=lambda _: self._packets.put_nowait(None),
            timeout=CONNECT_TIMEOUT,
        )
        self._qtm = await asyncio.wait_for(connecting, CONNECT_TIMEOUT)
        if self._qtm is None:
            raise ConnectionError(f"no QTM with RT protocol {_PROTOCOL} answers on TCP port {port}")
        # The answer is an event, and tells of a file that plays already.
        await asyncio.wait_for(self._qtm.get_state(), CONNECT_TIMEOUT)
        await self._read_names()
        components = ["6d"] + ["3d", "3dnolabels"] * request.wants_markers
        await self._qtm.stream_frames(components=components, on_packet=self._on_packet)

    async def disconnect(self) -> None:
        if self._qtm and self._qtm.has_transport():
            self._qtm.disconnect()
            await asyncio.sleep(0)  # lets the socket close

    async def next_frame(self) -> SourceFrame:
        packet, recorded = await self._next_packet()
        poses = self._poses(packet)
        if len(poses) and len(poses) not in self._lists:
            await self._read_names()
            while self._packets.qsize():  # these may follow the old list
                await self._next_packet()
            packet, recorded = await self._next_packet()
            poses = self._poses(packet)
            if len(poses) and len(poses) not in self._lists:
                named = max(self._lists, default=0)
                raise ConnectionError(f"QTM streams {len(poses)} bodies, but names {named}")
        named_poses = zip(self._lists.get(len(poses), ()), poses.tolist(), strict=False)
        bodies = {name: tuple(pose) for name, pose in named_poses if not np.isnan(pose[0])}
        stamp = 1e-6 * packet.timestamp
        return SourceFrame(bodies, _markers(packet), stamp, packet.framenumber, recorded)

    async def _next_packet(self) -> Received:
        if (received := await self._packets.get()) is None:
            raise ConnectionError("QTM closed the connection")
        return received

    def _poses(self, packet: qtm_rt.QRTPacket) -> Floats:
        return _poses(packet) if self._request.wants_bodies else np.empty((0, 7))

    def _on_packet(self, packet: qtm_rt.QRTPacket) -> None:
        self._packets.put_nowait((packet, self._plays_file))

    def _on_event(self, event: qtm_rt.QRTEvent) -> None:
        if event == qtm_rt.QRTEvent.EventRTfromFileStarted:
            self._plays_file = True
        elif event in _NO_PLAYBACK:
            self._plays_file = False
        if event in _NEW_SETTINGS:
            self._lists = {}

    async def _read_names(self) -> None:
        try:
            settings = ElementTree.fromstring(await self._qtm.get_parameters(["6d"]))
        except (qtm_rt.QRTCommandException, ElementTree.ParseError):  # a project with no bodies
            self._lists = {}
            return
        bodies = settings.findall(".//Body")
        enabled = [body for body in bodies if body.findtext("Enabled", "").lower() != "false"]
        # The count tells whether disabled bodies keep their places in the frames.
        self._lists = {
            len(listed): [body.findtext("Name", "").strip() for body in listed]
            for listed in (enabled, bodies)
        }


def _poses(packet: qtm_rt.QRTPacket) -> Floats:
    """(bodies, 7) metres and x, y, z, w; NaN where a body is not tracked."""
    if component := packet.get_6d():
        rows = np.array([(*at, *turn.matrix) for at, turn in component[1]]).reshape(-1, 12)
        matrices = rows[:, 3:].reshape(-1, 3, 3).transpose(0, 2, 1)  # sent column by column
        known = np.linalg.det(np.nan_to_num(matrices, posinf=0, neginf=0)) > 0.5
        turns = Rotation.from_matrix(matrices[known]) if known.any() else None
    elif component := packet.get_6d_euler():  # read by QTM's default definition
        rows = np.array([(*at, *angles) for at, angles in component[1]]).reshape(-1, 6)
        known = np.isfinite(rows).all(axis=1)
        turns = Rotation.from_euler("XYZ", rows[known, 3:], degrees=True) if known.any() else None
    else:
        return np.empty((0, 7))
    poses = np.full((len(rows), 7), np.nan)
    poses[:, :3] = _MILLIMETRE * rows[:, :3]
    if turns is not None:
        poses[known, 3:] = turns.as_quat()
    return poses


def _markers(packet: qtm_rt.QRTPacket) -> Floats | None:
    components = [c for c in (packet.get_3d_markers(), packet.get_3d_markers_no_label()) if c]
    points = [(marker.x, marker.y, marker.z) for _, markers in components for marker in markers]
    return _MILLIMETRE * np.array(points).reshape(-1, 3) if components else None
