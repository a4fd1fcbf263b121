"""A user's code that the command line names as `file.py:name`, and the process that runs it."""

import sys
import threading
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import zmq

from cfswarm.autopilot.records import CodeNames
from cfswarm.backends.workers import Child, Parent, has_message, make_socket
from cfswarm.core.errors import InputError, StageError, blaming
from cfswarm.flight.user.code import UserCode
from cfswarm.flight.user.remote import RemoteCode, answering, parts_of
from cfswarm.flightlog.jsonform import build, dumps
from cfswarm.mission.files.document import suggest

_loading: ContextVar[bool] = ContextVar("loading", default=False)


def refuse_while_loading() -> None:
    """A file that flies when it is run must not fly, least of all for real, when it is read."""
    if _loading.get():
        raise StageError('starts a flight of its own; put that under `if __name__ == "__main__":`')


class CodeFiles(NamedTuple):
    """Each is `file.py:name`, or empty."""

    controller: str = ""
    barriers: tuple[str, ...] = ()
    learner: str = ""

    def load(self) -> UserCode:
        """Runs each file once, and anew on every call. A class is called with no arguments."""
        modules: dict[Path, types.ModuleType] = {}
        with redirect_stdout(sys.stderr):
            return UserCode.checked(
                _load("--controller", self.controller, modules),
                [_load("--barrier", each, modules) for each in self.barriers],
                _load("--learner", self.learner, modules),
            )

    @contextmanager
    def in_process(self) -> Iterator[RemoteCode]:
        """For a real flight, which nothing that the code does can then hold up."""
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.destroy)
            parts = [*parts_of(CodeNames(*self)), "names"]
            sockets = {part: make_socket(context, zmq.PAIR) for part in parts}
            child = Child(__name__, self._asdict(), sockets)
            stack.callback(child.kill)

            def death() -> str:
                status = child.exit_status()
                return "" if status is None else f"the process of your code ended with {status}"

            greeting = sockets.pop("names")
            while not has_message(greeting, 100):
                if death():
                    raise InputError(f"{death()} as it read the files: {child.last_words()}")
            if isinstance(told := orjson.loads(greeting.recv()), str):
                raise InputError(told)
            yield RemoteCode(build(CodeNames, told), sockets, death)


def _load(option: str, spec: str, modules: dict[Path, types.ModuleType]) -> Any:
    if not spec:
        return None
    file, _, name = spec.rpartition(":")
    if not (file and name.isidentifier()):
        raise InputError(f"{option}: expected FILE.py:NAME, such as mine.py:tether; got {spec!r}")
    token = _loading.set(True)
    try:
        if (path := Path(file).expanduser().resolve()) not in modules:
            modules[path] = _run(path, file)
        public = {key: value for key, value in vars(modules[path]).items() if key[:2] != "__"}
        if name not in public:
            raise StageError(f"{file} has no {name!r}; {suggest(name, public)}")
        with blaming(spec):
            return public[name]() if isinstance(public[name], type) else public[name]
    except StageError as error:
        raise InputError(f"{option}: {error}") from None
    finally:
        _loading.reset(token)


def _run(path: Path, as_given: str) -> types.ModuleType:
    try:
        compiled = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    except OSError as error:
        raise StageError(f"{as_given}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        line = f":{number}" if (number := getattr(error, "lineno", None)) else ""
        raise StageError(f"{as_given}{line}: {getattr(error, 'msg', error)}") from None
    module = types.ModuleType(f"_user_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:  # last, so that its neighbours shadow none of ours
        sys.path.append(str(path.parent))
    with blaming(as_given):
        exec(compiled, vars(module))
    return module


def _serve() -> None:
    flight = Parent()
    files = build(CodeFiles, flight.settings)
    parts = [*parts_of(CodeNames(*files)), "names"]
    sockets = {part: flight.connect(part, zmq.PAIR, immediate=1) for part in parts}
    while not (all(each.poll(20, zmq.POLLOUT) for each in sockets.values()) or flight.is_gone()):
        pass
    flight.die_together()
    greeting = sockets.pop("names")
    with ExitStack() as stack:
        try:
            stack.enter_context(answering(sockets, code := files.load()))
            greeting.send(dumps(code.names))
        except InputError as error:
            greeting.send(dumps(str(error)))
        threading.Event().wait()


if __name__ == "__main__":
    # By its own name, so that a flight that the user's file starts sees `_loading`.
    from cfswarm.flight.user import files

    files._serve()
