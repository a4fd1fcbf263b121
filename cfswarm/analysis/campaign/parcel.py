"""A user's code on its way to the user's own workers, where each flight gets a fresh copy.

Functions travel by value, in a pickle. Files travel as source, so what they make when they run,
such as a solver, need not be picklable. Nothing that comes back from a worker is a pickle.
"""

import ast
import base64
import io
import marshal
import pickle
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
from pydantic import BaseModel

from cfswarm.core.errors import InputError
from cfswarm.flight.user.files import CodeFiles

_OURS = ("cfswarm", "cfswarm_sim", "__main__")
_BYTES = "latin-1"  # holds any file as text


class CodeParcel(BaseModel):
    pickled: str = ""  # in base 64: the arguments by name, together, as they may share objects
    files: CodeFiles = CodeFiles()  # with whole paths
    sources: dict[str, str] = {}  # of those files and of the user's modules that they import
    folders: list[str] = []  # the user's part of `sys.path`, for imports within functions

    @classmethod
    def of_values(cls, **values: Any) -> "CodeParcel":
        with _own_modules_by_value():
            for name, value in values.items():
                try:
                    _unpickle(_pickle(value))
                except Exception as error:
                    raise InputError(
                        f"`{name}` cannot be sent to a worker: {error}. If it holds or refers to a "
                        "solver, a file or a lock, let it make that on its first call"
                    ) from None
            return cls(pickled=_pickle(values), folders=_own_folders())

    @classmethod
    def of_files(cls, files: CodeFiles) -> "CodeParcel":
        """Once they have been loaded, so that their imports can be found."""
        files = _moved(files, Path("/"))
        paths = [Path(spec.rpartition(":")[0]) for spec in _specs(files)]
        for path in paths:  # which grows, to take in the imports of imports
            paths += sorted(set(_imported_by(path)).difference(paths))
        sources = {str(path): path.read_bytes().decode(_BYTES) for path in paths}
        return cls(files=files, sources=sources, folders=_own_folders())

    @property
    def facts(self) -> list[Any]:
        """What decides how the files behave, wherever they lie."""
        controller, barriers, learner = self.files
        names = [Path(spec).name for spec in (controller, *barriers, learner)]
        return [names, list(self.sources.values())]

    @contextmanager
    def opened(self) -> Iterator[dict[str, Any]]:
        """New copies, by the argument's name. The user's modules are forgotten afterwards."""
        path, known, root = sys.path[:], set(sys.modules), Path("/")
        with ExitStack() as stack:
            try:
                if not all(_holds(Path(file), text) for file, text in self.sources.items()):
                    # This is another machine, or a file has been edited since the start.
                    root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                    for file, text in self.sources.items():
                        _under(root, file).parent.mkdir(parents=True, exist_ok=True)
                        _under(root, file).write_bytes(text.encode(_BYTES))
                    sys.path[:] = [folder for folder in path if folder not in self.folders]
                sys.path += [str(_under(root, folder)) for folder in self.folders]
                values = _unpickle(self.pickled) if self.pickled else {}
                yield _moved(self.files, root).load()._asdict() | values
            finally:
                sys.path[:] = path
                if set(sys.modules) - known:
                    for name in _own_modules() - known:
                        del sys.modules[name]


class _PlacePickler(cloudpickle.Pickler):
    """cloudpickle would drop the file's name from code, and so from the place of an error."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class _FreshUnpickler(pickle.Unpickler):
    """cloudpickle would reuse a class that this process has met, and with it that class's state."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name.startswith("_make_skeleton_"):
            return lambda *given: found(*given[:-2], None, given[-1])  # with no tracking id
        return found


def _pickle(value: Any) -> str:
    _PlacePickler(file := io.BytesIO()).dump(value)
    return base64.b64encode(file.getvalue()).decode()


def _unpickle(text: str) -> Any:
    return _FreshUnpickler(io.BytesIO(base64.b64decode(text))).load()


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    with ExitStack() as stack:
        for name in _own_modules() - cloudpickle.list_registry_pickle_by_value():
            if getattr(module := sys.modules[name], "__name__", None) == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _is_own(path: str) -> bool:
    """Not installed, and so perhaps not to be had on a worker."""
    installed = "site-packages" in path or "dist-packages" in path
    return not (installed or path.startswith(sysconfig.get_path("stdlib")))


def _own_modules() -> set[str]:
    """Without packages that have compiled parts, which can be neither copied nor loaded twice."""
    # Through `__dict__`, since a lazy module loads when it is asked for an attribute.
    spaces = {name: getattr(module, "__dict__", {}) for name, module in list(sys.modules.items())}
    files = {name: str(space.get("__file__") or "") for name, space in spaces.items()}
    compiled = tuple(EXTENSION_SUFFIXES)
    others = {name.partition(".")[0] for name, file in files.items() if file.endswith(compiled)}
    others |= {*_OURS, *sys.stdlib_module_names}
    places = {
        name: files[name] or next(iter(space.get("__path__") or ()), "")  # a folder of modules
        for name, space in spaces.items()
        if name.partition(".")[0] not in others
    }
    return {name for name, place in places.items() if place and _is_own(place)}


def _own_folders() -> list[str]:
    return [str(Path(folder).resolve()) for folder in sys.path if _is_own(str(folder))]


def _imported_by(path: Path) -> Iterator[Path]:
    """The user's modules, and the whole of the user's packages, that a file names anywhere."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError):  # a file of a package that nothing may ever import
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    for name in {name.partition(".")[0] for name in names}.difference(_OURS):
        with suppress(ImportError, ValueError):
            if spec := find_spec(name):
                for place in filter(_is_own, spec.submodule_search_locations or ()):
                    yield from filter(Path.is_file, Path(place).resolve().rglob("*.py"))
                if spec.origin and spec.origin.endswith(".py") and _is_own(spec.origin):
                    yield Path(spec.origin).parent.resolve() / Path(spec.origin).name


def _specs(files: CodeFiles) -> list[str]:
    return [spec for spec in (files.controller, *files.barriers, files.learner) if spec]


def _moved(files: CodeFiles, root: Path) -> CodeFiles:
    def moved(spec: str) -> str:
        file, _, name = spec.rpartition(":")
        whole = Path(file).expanduser().resolve() if root == Path("/") else _under(root, file)
        return spec and f"{whole}:{name}"

    controller, barriers, learner = files
    return CodeFiles(moved(controller), tuple(map(moved, barriers)), moved(learner))


def _under(root: Path, whole_path: str) -> Path:
    return root / whole_path.lstrip("/")


def _holds(path: Path, text: str) -> bool:
    with suppress(OSError):
        return path.read_bytes().decode(_BYTES) == text
    return False
