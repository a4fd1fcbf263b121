"""Keeps Numba's cache true in a checkout.

Numba checks only a kernel's own file, so after an edit or a `git pull` it would go on running the
old code of a function that the kernel calls in another file.
"""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

_COMPILED = re.compile(rb"^from (numba|cfswarm\.core\.compiled) ", re.MULTILINE)


@cache
def drop_stale_kernels(package: Path) -> None:
    """Forget every kernel that was compiled before the last change to any compiled code."""
    with suppress(OSError, ValueError):  # another process got there first, or nothing has changed
        indexes = {index: index.stat().st_mtime for index in package.rglob("__pycache__/*.nbi")}
        oldest = min(indexes.values())
        changed = max(
            source.stat().st_mtime
            for source in package.rglob("*.py")
            if source.stat().st_mtime > oldest and _COMPILED.search(source.read_bytes())
        )
        for index, written in indexes.items():
            if written < changed:
                index.unlink(missing_ok=True)
