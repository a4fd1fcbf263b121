"""The 3D view's arena, camera and obstacles."""

from typing import Any

import numpy as np
import viser

from cfswarm.cli.view import shapes
from cfswarm.core.text import printable
from cfswarm.mission.schema.mission import Mission

_GREY, _DARK = (170, 180, 195), (7, 13, 23)


def add_room(server: viser.ViserServer, mission: Mission) -> None:
    scene = server.scene
    low, high = np.array(mission.arena.min), np.array(mission.arena.max)
    size, middle = high - low, (low + high) / 2
    scene.add_grid(
        "/floor",
        width=size[0],
        height=size[1],
        position=(middle[0], middle[1], low[2]),
        cell_color=(222, 227, 234),
        section_color=(200, 207, 217),
    )
    edges = shapes.box_edges(mission.arena.min, mission.arena.max)
    scene.add_line_segments("/arena", edges, _GREY, thickness=1, thickness_units="screen")
    # Not viser's own axes, whose x is red.
    for name, tip in zip("xy", np.eye(2) * size.max() / 12, strict=True):
        axis = np.array([[(0, 0, low[2]), (*tip, low[2])]])
        scene.add_line_segments(f"/{name}", axis, _DARK, thickness=1.5, thickness_units="screen")
        scene.add_label(f"/{name}/name", name, position=axis[0, 1], font_screen_scale=0.7)
    camera = server.initial_camera
    camera.look_at = middle - [0, 0, 0.3 * size[2]]
    camera.position = camera.look_at + size.max() * np.array([0.28, -0.92, 0.86])
    camera.fov = 0.85


def add_obstacles(server: viser.ViserServer, mission: Mission) -> dict[int, Any]:
    """Returns those that move, by their rows. They are hidden until they have been seen."""
    scene, moving = server.scene, {}
    for row, obstacle in enumerate(mission.obstacles):
        vertices, faces = shapes.sphere()
        mesh = vertices * obstacle.radius, faces
        if obstacle.height is not None:
            mesh = shapes.cylinder(obstacle.radius, obstacle.height)
        name, place = f"/obstacle{row}", obstacle.center
        handle = scene.add_mesh_simple(name, *mesh, color=_GREY, opacity=0.5, position=place)
        if obstacle.body is not None:
            moving[row], handle.visible, handle.opacity = handle, False, 0.85
            top = (0, 0, obstacle.height or obstacle.radius)
            text = short(obstacle.body)
            scene.add_label(f"{name}/name", text, position=top, anchor="bottom-center")
    return moving


def short(name: str) -> str:
    return printable(name if len(name) <= 24 else f"{name[:23]}…")
