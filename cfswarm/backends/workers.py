"""Starting and ending cfswarm's other processes, seen from both sides.

A child gets a private directory that holds its settings and its ZeroMQ sockets. Its standard
input is a pipe on which nothing is ever written: the pipe closes when the parent dies.
"""

import fcntl
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

_READABLE = int(zmq.POLLIN)
_LONGEST_TEMP_PATH = 60  # bytes; a socket's whole path must fit in about 100
_LOOK_MS = 20  # between looks at whether the other side lives, since a socket does not show it
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    """The handle on `python -m module DIRECTORY`."""

    def __init__(
        self,
        module: str,
        settings: dict[str, Any],
        sockets: dict[str, zmq.Socket],
        inherited: tuple[int, ...] = (),  # file descriptors
    ):
        fits = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_PATH
        self._directory = Path(tempfile.mkdtemp(prefix="cfswarm-", dir=None if fits else "/tmp"))
        try:
            settings = {**settings, "station": os.getpid()}
            (self._directory / "settings.json").write_text(json.dumps(settings))
            for name, socket in sockets.items():
                socket.bind(f"ipc://{self._directory / name}")
            # Drivers chatter, and the terminal may be gone when it matters.
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(self._directory)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
                pass_fds=inherited,
                start_new_session=True,  # out of reach of the terminal's Ctrl-C and hang-up
                env=os.environ | _ONE_THREAD,
            )
        except BaseException:
            self.remove_directory()
            raise

    @property
    def pid(self) -> int:
        return self._process.pid

    def exit_status(self, wait: float = 0.0) -> int | None:
        """None if it still runs after `wait` seconds."""
        if not wait:
            return self._process.poll()
        try:
            return self._process.wait(wait)
        except subprocess.TimeoutExpired:
            return None

    def last_words(self) -> str:
        """The last line that it wrote to standard error."""
        size = os.fstat(self._errors.fileno()).st_size
        tail = os.pread(self._errors.fileno(), 500, max(size - 500, 0))
        return tail.decode(errors="replace").strip().rpartition("\n")[2]

    def remove_directory(self) -> None:
        """Connected sockets need no file, so this is done as soon as the child has spoken."""
        shutil.rmtree(self._directory, ignore_errors=True)

    def hang_up(self) -> None:
        """Let the child see what it would see if its parent had died."""
        if self._process.stdin:
            self._process.stdin.close()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self.hang_up()
        self._errors.close()
        self.remove_directory()


class Worker(Child):
    """A child with one channel, which goes both ways. The child opens it with `Parent.attend`.

    What is offered before the child has spoken may be lost.
    """

    def __init__(self, module: str, settings: dict[str, Any]) -> None:
        self.channel = make_socket(zmq.Context.instance(), zmq.PAIR)
        super().__init__(module, settings, {"channel": self.channel})

    def receive(self, wait: float) -> bytes | None:
        """Its next message. None if it has ended, or sends none in `wait` seconds."""
        give_up = time.monotonic() + wait
        while time.monotonic() < give_up and self.exit_status() is None:
            if has_message(self.channel, _LOOK_MS):
                break
        return self.channel.recv() if has_message(self.channel) else None

    def close(self) -> None:
        self.kill()
        self.channel.close()


class Parent:
    """A child's handle on the process that started it."""

    def __init__(self) -> None:
        self._directory = Path(sys.argv[1])
        self.settings: dict[str, Any] = json.loads((self._directory / "settings.json").read_text())
        self._context = zmq.Context()

    def connect(self, name: str, kind: int, **options: int) -> zmq.Socket:
        # Never reconnect: once the directory is gone, anyone could make another of that name.
        socket = make_socket(self._context, kind, reconnect_ivl=-1, **options)
        socket.connect(f"ipc://{self._directory / name}")
        return socket

    def attend(self) -> zmq.Socket:
        """The channel of a `Worker`. From now on this process ends with its parent."""
        channel = self.connect("channel", zmq.PAIR, immediate=1)  # writable only once connected
        while not (channel.poll(_LOOK_MS, zmq.POLLOUT) or self.is_gone()):
            pass
        self.die_together()
        return channel

    def die_together(self, longest_block: int = 0) -> None:
        """End with the parent, even while a library holds the GIL and no Python code can run.

        Two signals whose default action is death do that. Linux sends SIGIO the moment that the
        parent's pipe closes. Everywhere, an alarm goes off after `longest_block` seconds, if
        that is given, unless a Python thread keeps putting it off.
        """
        self.remove_directory()  # there will be no chance to tidy up
        for number in (signal.SIGIO, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGIO, signal.SIGALRM))
        if sys.platform == "linux":
            fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
            fcntl.fcntl(0, fcntl.F_SETFL, fcntl.fcntl(0, fcntl.F_GETFL) | os.O_ASYNC)
        signal.alarm(longest_block)
        if self.is_gone():  # too early for SIGIO
            os._exit(0)

        def watch() -> None:
            while not self.is_gone():
                signal.alarm(longest_block)
                time.sleep(0.2)
            os._exit(0)

        threading.Thread(target=watch, daemon=True).start()

    def is_gone(self) -> bool:
        # The pipe alone is not enough: a process that the parent forked holds it open.
        closed = select.select([sys.stdin], [], [], 0)[0]
        return bool(closed) or os.getppid() != self.settings["station"]

    def wait_for_removal(self) -> None:
        """Wait until the parent has removed the directory, or do so if the parent dies."""
        while self._directory.exists() and not self.is_gone():
            time.sleep(0.005)
        self.remove_directory()

    def remove_directory(self) -> None:
        shutil.rmtree(self._directory, ignore_errors=True)


def take_real_time_priority() -> None:
    """The lowest, for this thread and those that it starts, if the user may have it."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))


def make_socket(context: zmq.Context, kind: int, **options: int) -> zmq.Socket:
    socket = context.socket(kind)
    for name, value in {"linger": 0, **options}.items():
        setattr(socket, name, value)
    return socket


def offer(socket: zmq.Socket, message: bytes) -> bool:
    """Send without waiting. False if the peer is gone or too far behind."""
    try:
        socket.send(message, zmq.NOBLOCK)
    except zmq.Again:
        return False
    return True


def has_message(socket: zmq.Socket, wait_ms: int = 0) -> bool:
    # `Socket.poll` builds a poller for every call, which shows in the latency.
    return bool(zmq.zmq_poll([(socket, _READABLE)], wait_ms))


def drain(socket: zmq.Socket, limit: int = 4096) -> list[bytes]:
    """The messages that are waiting, oldest first."""
    messages: list[bytes] = []
    while len(messages) < limit and has_message(socket):
        messages.append(socket.recv())
    return messages
