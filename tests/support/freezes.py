"""Tells a freeze of the machine from a stall of the program under test.

A virtual machine's host can pause it for so long that a flight rightly ends. The witness is a
process that only sleeps, so a thread that blocks in cfswarm cannot hold it up.
"""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

FREEZE = 0.12  # s; whole flights ride out a shorter one without a warning


class MachineFroze(Exception):
    """`make test` repeats a real-time test that fails with this, and with nothing else."""


@contextmanager
def watching_for_freezes():
    """Raises a failure within as `MachineFroze` if the machine froze meanwhile."""
    command = [sys.executable, "-I", "-S", Path(__file__).with_name("witness.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as witness:
        try:
            witness.stdout.readline()
            yield witness
        except (Exception, pytest.fail.Exception) as failure:
            longest = float(witness.communicate(b"\n")[0])
            if longest > FREEZE:
                raise MachineFroze(f"for {longest:.2f} s, during this test") from failure
            raise
        finally:
            witness.kill()
