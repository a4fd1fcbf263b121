import os

from cfswarm.core.kernel_cache import drop_stale_kernels


def test_a_kernel_is_dropped_when_a_file_that_it_imports_has_changed_since(tmp_path):
    package = tmp_path / "kit"
    (package / "a" / "__pycache__").mkdir(parents=True)
    files = {
        "caller.py": "from kit.a.middle import f",
        "middle.py": "from kit.a import (callee)",
        "apart.py": "from numba import njit",
        "__pycache__/caller.f-1.nbi": "",
        "__pycache__/apart.h-1.nbi": "",
        "callee.py": "",
        "__pycache__/callee.g-1.nbi": "",
        "plain.py": "",
    }
    for time, (name, text) in enumerate(files.items()):
        (package / "a" / name).write_text(text)
        os.utime(package / "a" / name, (time, time))
    drop_stale_kernels(package)
    left = sorted(path.name for path in package.rglob("*.nbi"))
    assert left == ["apart.h-1.nbi", "callee.g-1.nbi"]
