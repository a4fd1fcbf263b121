"""For the tests of operator control: a private place for flights, a loop, and a terminal."""

import fcntl
import os
import select
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from support.logs import make_header, make_tick

from cfswarm.flight.operator.commands import Operator

CFSWARM = (sys.executable, "-m", "cfswarm")


@contextmanager
def private_home(monkeypatch):
    """Keeps a test's `stop` away from any real flight. pytest's own paths are too long."""
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        monkeypatch.setenv("CFSWARM_RUNTIME_DIR", f"{home}/run")
        monkeypatch.setenv("XDG_CONFIG_HOME", f"{home}/config")
        yield Path(home)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


@contextmanager
def looping(header=None, **options):
    """An operator whose loop runs in a thread, and the list of commands that the loop took."""
    taken, done = [], threading.Event()

    def loop():
        index = 0
        while not done.wait(0.01):
            taken.extend(operator.commands())
            operator.publish(make_tick(index))
            index += 1

    with Operator(header or make_header(), signals=False, **options) as operator:
        thread = threading.Thread(target=loop)
        thread.start()
        try:
            yield operator, taken
        finally:
            done.set()
            thread.join()


def cfswarm(*arguments):
    return subprocess.run([*CFSWARM, *arguments], capture_output=True, text=True, timeout=120)


class Terminal:
    """An 80 by 24 pseudo-terminal that controls one process."""

    _TAKE_CONTROL = (
        "import fcntl, os, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); "
        "os.execv(sys.argv[1], sys.argv[1:])"
    )

    def __init__(self, *command):
        self.master, slave = os.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        self.first_mode, self.text = termios.tcgetattr(self.master), ""
        self.process = subprocess.Popen(
            [sys.executable, "-c", self._TAKE_CONTROL, *map(str, command)],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            start_new_session=True,
            env=os.environ | {"TERM": "xterm"},
        )
        os.close(slave)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
        self.hang_up()

    def type(self, keys):
        os.write(self.master, keys.encode())

    def expect(self, text):
        """Waits for it to appear after whatever was expected before."""
        wait_for(lambda: text in self._read() or self.process.poll() is not None, 120)
        assert text in self._read()
        self.text = self.text.partition(text)[2]

    def wait(self):
        wait_for(lambda: (self._read(), self.process.poll())[1] is not None, 120)
        return self.process.returncode

    def is_restored(self):
        return termios.tcgetattr(self.master) == self.first_mode

    def hang_up(self):
        if self.master is not None:
            os.close(self.master)
            self.master = None

    def _read(self):
        while self.master is not None and select.select([self.master], [], [], 0)[0]:
            try:
                data = os.read(self.master, 65536)
            except OSError:  # the process has closed its end
                break
            if not data:
                break
            self.text += data.decode(errors="replace")
        return self.text
