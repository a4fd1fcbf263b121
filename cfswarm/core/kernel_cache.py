"""Keeps Numba's cache true, wherever it lies.

Numba checks only a kernel's own file, so after an edit or a `git pull` it would go on running the
old code of a function that the kernel calls in another file. It names a kernel's cache files after
the kernel, so that name is given a digest of all the source that the kernel can depend on.
"""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from cfswarm.core.source_digest import source_digest

# Parsing the files would add a tenth of a second to every start.
_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with a cache that ends when its file, or one which that imports, changes."""
    file, package = function.__code__.co_filename, function.__module__.partition(".")[0]
    digest = _digest(file, package)
    function.__qualname__ += f"_{digest}"
    kernel = njit(cache=True, **options)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        _delete_outdated(kernel.stats.cache_path, Path(file).stem, digest)
    return kernel


def is_compiled(kernel: Any) -> bool:
    """Whether this process or the cache has the kernel, as its source is now."""
    files = Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*.nbi")
    return bool(kernel.signatures) or any(files)


@cache
def imported_files(file: str, package: str) -> frozenset[str]:
    """The files of cfswarm and of `package` that `file` imports at its top, once it has run."""
    modules = []
    for module, names in _IMPORT.findall(Path(file).read_text("utf-8")):
        if module.partition(".")[0] in ("cfswarm", package):
            modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    return frozenset(filter(None, (getattr(sys.modules.get(m), "__file__", "") for m in modules)))


@cache
def _digest(file: str, package: str) -> str:
    files = [file]
    for each in files:  # which grows, to take in the imports of imports
        files += sorted(imported_files(each, package).difference(files))
    return source_digest(map(Path, files))[:16]


@cache
def _delete_outdated(folder: str, module: str, digest: str) -> None:
    for file in Path(folder).glob(f"{module}.*.nb[ic]"):
        if digest not in file.name:
            with suppress(OSError):  # another process got there first
                file.unlink()
