"""The layout of a log: which message goes on which MCAP channel. No threads and no files."""

import math
from typing import IO, Any

from mcap.writer import CompressionType, Writer

from cfswarm import __version__
from cfswarm.autopilot.records import Tick
from cfswarm.core.events import Event
from cfswarm.core.observation import PoseFrame
from cfswarm.flightlog import codec, foxglove
from cfswarm.flightlog.columns import newest_poses
from cfswarm.flightlog.header import Header
from cfswarm.flightlog.jsonform import dumps, plain, schema_of

POSE_PERIOD = 0.05  # s between Foxglove poses; the ticks hold every frame
_CHANNELS: dict[str, tuple[str, dict[str, Any]]] = {
    codec.HEADER_TOPIC: ("cfswarm.Header", schema_of(Header)),
    codec.TICK_TOPIC: ("cfswarm.Tick", schema_of(Tick)),
    codec.EVENT_TOPIC: ("cfswarm.Event", schema_of(Event)),
    codec.SUMMARY_TOPIC: ("cfswarm.Summary", schema_of(dict)),
    "/tf": ("foxglove.FrameTransforms", foxglove.TRANSFORMS_SCHEMA),
    "/poses": ("foxglove.PosesInFrame", foxglove.POSES_SCHEMA),
}
_MARKERS = {"/markers": ("foxglove.PointCloud", foxglove.CLOUD_SCHEMA)}


class Channels:
    def __init__(self, stream: IO[bytes], header: Header) -> None:
        self._mcap = Writer(stream, compression=CompressionType.ZSTD)
        self._custom = header.custom_controller
        self._mcap.start(library=f"cfswarm {__version__}")
        channels = _CHANNELS | (_MARKERS if header.mission.tracks_markers else {})
        self._ids = {
            topic: self._mcap.register_channel(
                topic,
                "json",
                self._mcap.register_schema(name, "jsonschema", dumps({"title": name} | schema)),
            )
            for topic, (name, schema) in channels.items()
        }
        self._frame_ids = foxglove.frame_ids(header.mission.bodies)
        self._start_ns = self._now_ns = round(header.started * 1e9)
        self._pose_slot = -1
        self._undrawn: list[PoseFrame] = []  # since the last poses
        self._add(codec.HEADER_TOPIC, codec.encode_header(header))
        self.flush()

    def add_tick(self, tick: Tick) -> None:
        outputs, frames = tick.outputs, tick.frames
        self._now_ns = max(self._now_ns, self._start_ns + round(outputs.time * 1e9))
        self._add(codec.TICK_TOPIC, codec.encode_tick(tick, self._custom), tick.index)
        for event in outputs.events:
            self._add(codec.EVENT_TOPIC, dumps(event))
        slot = math.floor(outputs.time / POSE_PERIOD + 1e-6)
        self._undrawn += frames
        if frames and slot != self._pose_slot:
            self._pose_slot = slot
            newest, ids = newest_poses(self._undrawn), self._frame_ids
            self._undrawn = []
            transforms, poses = foxglove.pose_messages(newest, outputs.yaw, ids, self._now_ns)
            self._add("/tf", dumps(transforms))
            self._add("/poses", dumps(poses))
            clouds = [f.markers for f in tick.inputs.observation.frames if f.markers is not None]
            if clouds and "/markers" in self._ids:
                self._add("/markers", dumps(foxglove.cloud_message(clouds[-1], self._now_ns)))

    def flush(self) -> None:
        """End the chunk and hand it to the operating system."""
        self._mcap.flush()

    def finish(self, summary: dict[str, Any] | None) -> None:
        if summary is not None:
            self._add(codec.SUMMARY_TOPIC, dumps(plain(summary)))
        self._mcap.finish()

    def _add(self, topic: str, data: bytes, sequence: int = 0) -> None:
        self._mcap.add_message(self._ids[topic], self._now_ns, data, self._now_ns, sequence)
