"""The 3D view's arena, camera and obstacles."""

import math
from typing import Any

import numpy as np
import viser

from cfswarm.cli.view import shapes
from cfswarm.core.text import printable
from cfswarm.flightlog.palette import LANDABLE, rgb
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solids_of

_GREY, _EDGE, _DARK = (170, 180, 195), (60, 72, 95), (7, 13, 23)
_SHEET = 0.004  # m, the thickness of what marks a landable top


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
    moving = {}
    for row, solid in enumerate(solids_of(mission.obstacles)):
        name, body = f"/obstacle{row}", mission.obstacles[row].body
        handle = _add_solid(server.scene, name, solid, body is not None)
        if body is not None:
            moving[row], handle.visible = handle, False
            top = (0, 0, solid["height"] or solid["radius"])
            server.scene.add_label(
                f"{name}/name", short(body), position=top, anchor="bottom-center"
            )
    return moving


def _add_solid(scene: viser.SceneApi, name: str, solid: np.void, moves: bool) -> Any:
    radius, height, half = solid["radius"], solid["height"], solid["half"]
    is_box, pose = half.any(), {"position": solid["center"]}
    pose["wxyz"] = upright(np.angle(solid["heading"]))

    def upright_mesh(tall: float) -> shapes.Mesh:
        return shapes.block(half, tall) if is_box else shapes.cylinder(radius, tall)

    vertices, faces = upright_mesh(height) if height else shapes.sphere()
    vertices = vertices if height else vertices * radius
    # A wall is mostly its edges, and casts no shadow, so that the drones show through it.
    style: dict[str, Any] = {"opacity": 0.85 if moves else 0.5}
    if is_box:
        style = {"opacity": 0.35 if moves else 0.2, "flat_shading": True, "cast_shadow": False}
    handle = scene.add_mesh_simple(name, vertices, faces, color=_GREY, **style, **pose)
    if is_box:
        edges = shapes.box_edges((-half[0], -half[1], 0), (half[0], half[1], height))
        scene.add_line_segments(
            f"{name}/edges", edges, _EDGE, thickness=1, thickness_units="screen"
        )
    if solid["landable"]:
        (vertices, faces), place = upright_mesh(_SHEET), (0, 0, height - _SHEET / 2)
        style = {"color": rgb(LANDABLE), "opacity": 0.6, "flat_shading": True, "cast_shadow": False}
        scene.add_mesh_simple(f"{name}/top", vertices, faces, position=place, **style)
    return handle


def upright(yaw: float) -> tuple[float, float, float, float]:
    """The quaternion w, x, y, z of a heading, rad."""
    return math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)


def short(name: str) -> str:
    return printable(name if len(name) <= 24 else f"{name[:23]}…")
