"""In a script's order, a spare's name means the post that it has taken over, or else nothing."""

from collections.abc import Mapping
from typing import Any

from cfswarm.core.errors import InputError
from cfswarm.mission.files.consistency import BY_DRONE
from cfswarm.mission.schema.steps import spelled_out

SparesPosts = Mapping[str, str | None]


def renamed(by_drone: Mapping[str, Any], posts: SparesPosts) -> dict[str, Any]:
    """Where both a post and its spare are named, the post's own name counts."""
    taken = {post: by_drone[name] for name, post in posts.items() if post and name in by_drone}
    return taken | {name: value for name, value in by_drone.items() if name not in posts}


def by_post(step: Any, posts: SparesPosts) -> Any:
    """A step as a script gives it. What is malformed is left for its validation to refuse."""
    if not (posts and isinstance(step := spelled_out(step), dict)):
        return step
    if isinstance(step.get("together"), list):
        step["together"] = [by_post(part, posts) for part in step["together"]]
    if isinstance(step.get("drones"), list):
        named = [*map(str, step["drones"])]
        step["drones"] = [*renamed(dict.fromkeys(named), posts)]
        if named and not step["drones"] and "takeoff" in step:
            raise InputError(f"takeoff: {named[0]} is a spare, which flies only when it takes over")
    for *outer, key in BY_DRONE:
        holder = step
        if outer and isinstance(step.get(outer[0]), dict):
            holder = step[outer[0]] = dict(step[outer[0]])
        elif outer:
            continue
        if isinstance(holder.get(key), Mapping):
            holder[key] = renamed(holder[key], posts)
    return step
