import ast
import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.flights import ROOT

from cfswarm.core.kernel_cache import imported_files

_KERNEL = "from cfswarm.core.compiled import kernel\n{}\n@kernel\ndef answer():\n    return {}\n"
_FILES = {
    "__init__.py": "",
    "caller.py": _KERNEL.format("from kit import (\n    middle,\n)", "middle.passed_on()"),
    "middle.py": "from cfswarm.core.compiled import jitable\nfrom kit.callee import VALUE\n"
    "@jitable\ndef passed_on():\n    return VALUE\n",
    "callee.py": "VALUE = 1\n",
    "apart.py": _KERNEL.format("", "7"),
}
_RUN = """
import json
from cfswarm.core.kernel_cache import is_compiled
from kit import apart, caller
kernels = caller.answer, apart.answer
print(json.dumps([[is_compiled(k), k(), sum(k.stats.cache_hits.values())] for k in kernels]))
"""


@pytest.mark.parametrize("place", ["beside the source", "NUMBA_CACHE_DIR", "read-only install"])
def test_an_edit_recompiles_the_kernels_that_can_depend_on_it_and_no_others(tmp_path, place):
    package, elsewhere = tmp_path / "kit", tmp_path / "cache"
    package.mkdir()
    for name, text in _FILES.items():
        (package / name).write_text(text)
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    if place == "NUMBA_CACHE_DIR":
        env["NUMBA_CACHE_DIR"] = str(elsewhere)
    elif place == "read-only install":
        (package / "__pycache__").touch()  # unlike a folder's mode, this stops root too
        env |= {"XDG_CACHE_HOME": str(elsewhere), "HOME": str(elsewhere)}

    def run():
        """For each kernel: whether it counts as compiled, its answer, and its cache hits."""
        command = [sys.executable, "-B", "-c", _RUN]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=env))

    assert run() == [[False, 1, 0], [False, 7, 0]]
    before = (package / "callee.py").stat()
    (package / "callee.py").write_text("VALUE = 2\n")
    os.utime(package / "callee.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run() == [[False, 2, 0], [True, 7, 1]]
    kept = (package if place == "beside the source" else elsewhere).rglob("*.nbc")
    assert sorted(file.name.partition(".")[0] for file in kept) == ["apart", "caller"]


def test_every_import_that_a_kernel_can_depend_on_is_found_as_a_parser_finds_it():
    sources = [*(ROOT / "cfswarm").rglob("*.py"), *(ROOT / "sim").rglob("*.py")]
    files = [str(f) for f in sources if "cfswarm.core.compiled import" in f.read_text()]
    assert files
    for file in files:
        inside = Path(file).relative_to(ROOT).with_suffix("").as_posix().removeprefix("sim/")
        importlib.import_module(inside.replace("/", ".").removesuffix(".__init__"))
        names = []
        for node in ast.parse(Path(file).read_text()).body:
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                names += [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            elif isinstance(node, ast.Import):
                names += [each.name for each in node.names]
        ours = {sys.modules[n].__file__ for n in names if n in sys.modules and "cfswarm" in n}
        assert imported_files(file, "cfswarm_sim") == ours
        files += ours.difference(files)


def test_only_the_two_modules_that_keep_the_cache_true_import_numba():
    sources = [*(ROOT / "cfswarm").rglob("*.py"), *(ROOT / "sim").rglob("*.py")]
    users = [f.name for f in sources if re.search("(from|import) numba", f.read_text())]
    assert sorted(users) == ["compiled.py", "kernel_cache.py"]
