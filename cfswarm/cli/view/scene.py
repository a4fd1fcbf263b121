"""The 3D scene that the live view and the player share, served by viser on loopback."""

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import viser

from cfswarm.autopilot.records import Mode
from cfswarm.cli.trouble import Troubles
from cfswarm.cli.view import panel, shapes
from cfswarm.cli.view.room import add_obstacles, add_room, short, upright
from cfswarm.cli.view.snapshot import Snapshot
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event
from cfswarm.core.text import as_html
from cfswarm.flightlog.palette import ALARM, colour, rgb
from cfswarm.flightlog.story import Story
from cfswarm.mission.schema.mission import Mission

HOST = "127.0.0.1"
FIRST_PORT = 8080  # viser counts up from here to a free one
TRAIL_TIME = 6.0  # s
TRAIL_POINTS = 90
ARROW_LENGTH = 0.4  # m per m/s^2
_LAYERS = {
    "goals": "Goals",
    "trails": "Trails",
    "ellipsoids": "Safety ellipsoids",
    "constraints": "Active constraints",
    "disturbance": "Disturbance",
    "lights": "Lights",
    "names": "Names",
}


def _linear(colours: Any) -> np.ndarray:
    """viser takes the colours of lines and batched meshes as linear light, not as sRGB."""
    return np.round(255 * (np.array(colours) / 255) ** 2.2).astype(np.uint8)


_INK, _RED, _BINDING = _linear([(51, 65, 85), rgb(ALARM), (100, 116, 139)])


class _LocalServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Any client may ask viser for a public tunnel. A flight stays on this machine."""


class Scene:
    def __init__(self, mission: Mission) -> None:
        with redirect_stdout(io.StringIO()):  # viser prints a banner
            self.server = _LocalServer(HOST, FIRST_PORT, label="cfswarm", verbose=False)
        self.url = f"http://{HOST}:{self.server.get_port()}"
        self._names, self._short_names = mission.names, list(map(short, mission.names))
        self._colours = _linear([rgb(colour(i)) for i in range(len(self._names))])
        # Drawn a third larger than life, and never so small that the room hides them.
        extent = float(np.subtract(mission.arena.max, mission.arena.min).max())
        arms = [drone.airframe.arm_length for drone in mission.drones.values()]
        self._sizes = np.maximum(1.3 * np.array(arms), extent / 100)
        self._top = np.maximum(mission.safety.radii[2] / 2, self._sizes)
        add_room(self.server, mission)
        self._moving = add_obstacles(self.server, mission)
        self._add_swarm(mission)
        self._add_panel(mission)

    def draw(self, history: Sequence[Snapshot], events: Sequence[Event]) -> None:
        """Show the last of `history`, with the rest as trails. `events` are all up to then."""
        now = history[-1]
        seen: Bools = np.isfinite(now.position.sum(axis=1))
        position = np.nan_to_num(now.position)
        troubles = Troubles(self._names)
        troubles.take(events)
        close = (now.separation < 1) & (now.mode != Mode.GROUNDED)
        words = dict.fromkeys(np.flatnonzero(close).tolist(), "too close")
        words |= troubles.words(now.mode.tolist())
        aiming = np.isfinite(now.goal).all(axis=1) & (now.mode != Mode.GROUNDED)
        with self.server.atomic():
            self._drones.batched_wxyzs = now.wxyz
            for meshes, scales in ((self._drones, self._sizes), (self._ellipsoids, 1.0)):
                meshes.batched_positions = position
                meshes.batched_scales = seen * scales
            self._draw_troubles(position, seen, words)
            self._draw_lights(position, seen, now)
            self._goals.batched_positions = np.nan_to_num(now.goal)
            self._goals.batched_scales = aiming * self._sizes * 0.8
            roles = now.roles(self._short_names)
            for drone, (label, role) in enumerate(zip(self._labels, roles, strict=False)):
                label.text = self._short_names[drone] + f" ({role})" * bool(role)
                label.position = position[drone] + (0, 0, self._top[drone])
                label.visible = drone not in words
            self._draw_obstacles(now)
            self._draw_trails(history)
            pairs = now.active_pairs
            pairs = pairs[((pairs >= 0) & (pairs < len(position))).all(axis=1)]
            _set_segments(self._constraints, now.position[pairs])
            tips = now.position + ARROW_LENGTH * now.disturbance
            long_enough = np.linalg.norm(tips - now.position, axis=1) > 0.8 * self._sizes
            _set_segments(self._arrows, np.stack([now.position, tips], axis=1)[long_enough])
            self._status.content = panel.status(now, self._names, words, events)

    def draw_time_line(self, story: Story) -> None:
        self._time_line.content = panel.time_line(story)

    def warn(self, text: str) -> None:
        """A lasting note under the title."""
        note = f"<b style='color:{panel.WARNING}'>Warning: {as_html(text)}</b>"
        self.server.gui.add_html(panel.block(note), order=-2.9)

    def close(self) -> None:
        with redirect_stdout(io.StringIO()):
            self.server.stop()

    def _draw_troubles(self, position: Floats, seen: Bools, words: dict[int, str]) -> None:
        """Such a drone turns red, under a pointer and a label that no switch hides."""
        troubled = np.isin(np.arange(len(position)), list(words))
        colours = np.where(troubled[:, None], _RED, self._colours)
        self._drones.batched_colors = self._ellipsoids.batched_colors = colours
        tips = position + np.outer(self._top, (0, 0, 1))
        self._pointers.batched_positions = tips
        self._pointers.batched_scales = (troubled & seen) * 2 * self._sizes
        for drone, label in enumerate(self._alarms):
            label.visible = bool(troubled[drone] and seen[drone])
            if label.visible:
                label.text = f"{short(self._names[drone])}: {short(words[drone])}"
                label.position = tips[drone] + (0, 0, 3.2 * self._sizes[drone])

    def _draw_lights(self, position: Floats, seen: Bools, now: Snapshot) -> None:
        light = np.full((len(position), 3), -1) if now.light is None else now.light
        self._lights.batched_scales = (seen & (light.max(axis=1) > 0)) * 0.8 * self._sizes
        if now.light is not None:
            self._lights.batched_positions = position
            self._lights.batched_colors = light.clip(0, 255).astype(np.uint8)  # linear, as an LED's

    def _draw_obstacles(self, now: Snapshot) -> None:
        for row, center in enumerate(() if now.obstacles is None else now.obstacles):
            if handle := self._moving.get(row):
                handle.visible = bool(np.isfinite(center).all())
                handle.position = np.nan_to_num(center)
                if now.obstacle_yaw is not None:
                    handle.wxyz = upright(np.nan_to_num(now.obstacle_yaw[row]))

    def _draw_trails(self, history: Sequence[Snapshot]) -> None:
        stride = -(-len(history) // TRAIL_POINTS)
        points = np.array([snapshot.position for snapshot in history[::-stride]])
        segments = np.stack([points[:-1], points[1:]], axis=2)  # (age, drone, end, xyz)
        fade = np.linspace(0, 0.7, len(segments))[:, None, None, None] ** 2
        colours = self._colours[None, :, None] * (1 - fade) + 255 * fade
        colours = np.broadcast_to(colours, segments.shape).astype(np.uint8)
        _set_segments(self._trails, segments.reshape(-1, 2, 3), colours.reshape(-1, 2, 3))

    def _add_swarm(self, mission: Mission) -> None:
        scene = self.server.scene
        self._layers = {name: scene.add_frame(f"/{name}", show_axes=False) for name in _LAYERS}
        starts = np.array([drone.start for drone in mission.drones.values()])

        def one_each(name: str, mesh: shapes.Mesh, scales: Floats, **style: Any) -> Any:
            upright = np.tile([1.0, 0.0, 0.0, 0.0], (len(starts), 1))
            style |= {"batched_scales": scales, "batched_colors": self._colours, "lod": "off"}
            return scene.add_batched_meshes_simple(name, *mesh, upright, starts, **style)

        def lines(name: str, color: np.ndarray, pixels: float) -> Any:
            style: dict[str, Any] = {"thickness_units": "screen", "visible": False}
            return scene.add_line_segments(name, nothing, color, thickness=pixels, **style)

        nothing, hidden = np.zeros((1, 2, 3)), np.zeros(len(starts))
        self._drones = one_each("/drones", shapes.quadrotor(), self._sizes)
        self._goals = one_each(
            "/goals/all", shapes.diamond(), hidden, flat_shading=True, cast_shadow=False
        )
        # Half the separation each, so that two of them touch exactly at the limit.
        vertices, faces = shapes.sphere()
        ellipsoid = vertices * mission.safety.radii / 2, faces
        self._ellipsoids = one_each(
            "/ellipsoids/all", ellipsoid, hidden + 1, opacity=0.16, cast_shadow=False
        )
        plain = {"cast_shadow": False, "receive_shadow": False}
        self._lights = one_each("/lights/all", (vertices, faces), hidden, **plain)
        self._pointers = one_each("/trouble", shapes.pointer(), hidden, **plain)
        self._pointers.batched_colors = np.tile(_RED, (len(starts), 1))
        self._alarms = [
            scene.add_label(f"/alarms/{index}", "", anchor="bottom-center", visible=False)
            for index in range(len(starts))
        ]
        # A browser that first gets one colour for the whole line ignores later ones for its points.
        self._trails = lines("/trails/all", np.tile(_INK, (1, 2, 1)), 2.5)
        self._constraints = lines("/constraints/all", _BINDING, 3)
        size = float(self._sizes.min())
        self._arrows = scene.add_arrows(
            "/disturbance/all",
            nothing,
            _INK,
            shaft_radius=0.09 * size,
            head_radius=0.28 * size,
            head_length=0.7 * size,
            visible=False,
        )
        self._labels = [
            scene.add_label(f"/names/{index}", short(name), position=start, anchor="bottom-center")
            for index, (name, start) in enumerate(zip(self._names, starts, strict=True))
        ]

    def _add_panel(self, mission: Mission) -> None:
        gui = self.server.gui
        gui.configure_theme(show_logo=False, show_share_button=False, brand_color=rgb(colour(0)))
        heading = f"<b style='font-size:1.25em'>{as_html(mission.name)}</b>"
        gui.add_html(panel.block(heading), order=-3)
        key = (
            "Diamonds are goals. Ellipsoids touch at the separation limit. A dark line joins a "
            f"pair whose constraint binds. An arrow of {ARROW_LENGTH} m is 1 m/s² of learned "
            "disturbance. A red pointer marks a drone in trouble. Green tops are landable."
        )
        self._time_line = gui.add_html("", order=-2.5)
        with gui.add_folder("Show", expand_by_default=False):
            for name, title in _LAYERS.items():
                self._add_switch(name, title, on=name != "names" or len(self._names) <= 12)
            gui.add_html(panel.block(f"<span style='color:{panel.QUIET}'>{key}</span>"))
        # Last, because its height changes and must not move the controls.
        self._status = gui.add_html(panel.block("Waiting for the flight"))

    def _add_switch(self, layer: str, title: str, on: bool) -> None:
        switch = self.server.gui.add_checkbox(title, on)
        self._layers[layer].visible = on
        switch.on_update(lambda _: setattr(self._layers[layer], "visible", switch.value))


def _set_segments(handle: Any, segments: Floats, colours: np.ndarray | None = None) -> None:
    known = np.isfinite(segments).all(axis=(1, 2))
    handle.visible = bool(known.any())
    if known.any():
        handle.points = segments[known].astype(np.float32)
        if colours is not None:
            handle.colors = colours[known]
