"""Keeps Numba's cache true in a checkout.

Numba checks only a kernel's own file, so after an edit or a `git pull` it would go on running the
old code of a function that the kernel calls in another file.
"""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def drop_stale_kernels(package: Path) -> None:
    """Forget each kernel that is older than a file of `package` which its own file imports."""
    imports = re.compile(rf"^from {package.name}\.([\w.]+) import (.*)", re.MULTILINE)

    @cache
    def last_change(source: Path) -> float:
        if not source.is_file():
            return 0.0
        changes = [source.stat().st_mtime]
        for module, names in imports.findall(source.read_text("utf-8")):
            path = package.joinpath(*module.split("."))
            files = [path / name for name in re.findall(r"\w+", names)] if path.is_dir() else [path]
            changes += [last_change(file.with_suffix(".py")) for file in files]
        return max(changes)

    for index in package.rglob("__pycache__/*.nbi"):
        with suppress(OSError):  # another process got there first
            source = index.parent.with_name(f"{index.name.split('.')[0]}.py")
            if index.stat().st_mtime < last_change(source):
                index.unlink()
