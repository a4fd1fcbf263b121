import os

from cfswarm.core.kernel_cache import drop_stale_kernels


def test_a_kernel_is_dropped_when_another_file_with_kernels_has_changed_since(tmp_path):
    (tmp_path / "__pycache__").mkdir()
    ages = {"caller.py": 1, "__pycache__/caller.f-1.nbi": 2, "callee.py": 3}
    for name, time in (ages | {"__pycache__/callee.g-1.nbi": 4, "plain.py": 5}).items():
        (tmp_path / name).write_text("" if name == "plain.py" else "from numba import njit")
        os.utime(tmp_path / name, (time, time))
    drop_stale_kernels(tmp_path)
    assert [path.name for path in tmp_path.glob("*/*.nbi")] == ["callee.g-1.nbi"]
