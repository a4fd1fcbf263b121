"""Keeps Numba's cache true in a checkout.

Numba checks only a kernel's own file, so after an edit or a `git pull` it would go on running the
old code of a function that the kernel calls in another file.
"""

from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def drop_stale_kernels(package: Path) -> None:
    """Forget every kernel that was compiled before the last change to any file with kernels."""
    with suppress(OSError, ValueError):  # another process got there first, or nothing is cached
        indexes = list(package.rglob("__pycache__/*.nbi"))
        sources = {index.parent.parent / f"{index.name.split('.')[0]}.py" for index in indexes}
        changed = max(source.stat().st_mtime for source in sources if source.exists())
        for index in indexes:
            if index.stat().st_mtime < changed:
                index.unlink(missing_ok=True)
