"""Windows is stood in for by its name, and by the lack of the modules that only POSIX has."""

import subprocess
import sys

# The libraries are loaded first, since they would take the name at its word.
WINDOWS = """
import sys, typer, rich.console, numpy, zmq, pydantic, asyncio, sysconfig, ssl
sysconfig.get_config_vars()
sys.platform = "win32"
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "resource", "pwd", "grp"]))
"""


def on_windows(code, *arguments):
    command = [sys.executable, "-c", WINDOWS + code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def test_the_command_says_so_in_one_line():
    run = on_windows("import runpy; runpy.run_module('cfswarm', run_name='__main__')", "doctor")
    [line] = run.stderr.splitlines()
    assert (run.returncode, run.stdout) == (2, "")
    assert "does not support Windows" in line and "Linux" in line


def test_a_script_gets_an_input_error():
    code = """
from cfswarm import InputError
try:
    from cfswarm import Swarm
except InputError as error:
    print(error)
"""
    run = on_windows(code)
    assert "does not support Windows" in run.stdout, run.stderr
