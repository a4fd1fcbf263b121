"""`cfswarm emulate` as a subprocess.

with emulator(path, "sim.wind=1") as lab:
    mission = load_mission(path, lab.overrides)
    ...
assert lab.truth["locked"] == []
"""

import json
import select
import shlex
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

START_LIMIT = 180  # s; the first start compiles the plant


class RunningEmulator:
    def __init__(self, process, truth_file):
        self.process, self._truth_file = process, truth_file
        self.truth = None  # the --truth report, once stopped
        self.stderr = ""
        ready, _, _ = select.select([process.stdout], [], [], START_LIMIT)
        announced = json.loads(process.stdout.readline() or "{}") if ready else {}
        if "command" not in announced:
            process.kill()
            raise RuntimeError(f"the emulator did not start: {process.communicate()[1]}")
        self.command = announced["command"]
        self.lab_file = Path(announced["lab"])
        self.overrides = announced["overrides"]  # key=value
        # The printed command, ready for subprocess; add --yes and the like.
        self.fly = [sys.executable, "-m", *shlex.split(self.command)]
        self.set_arguments = [word for value in self.overrides for word in ("--set", value)]
        settings = dict(value.split("=", 1) for value in self.overrides)
        self.uris = {
            key.split(".")[1]: uri for key, uri in settings.items() if key.endswith(".uri")
        }

    def stop(self):
        """End the emulator and return the truth."""
        if self.truth is None:
            self.process.terminate()
            self.stderr = self.process.communicate(timeout=60)[1]
            assert self.process.returncode == 0, self.stderr
            self.truth = json.loads(self._truth_file.read_text())
        return self.truth


@contextmanager
def emulator(mission, *overrides, seed=0, duration=900, radio=False):
    """`duration` ends an emulator whose test was killed."""
    with tempfile.TemporaryDirectory() as folder:
        truth_file = Path(folder) / "truth.json"
        command = [sys.executable, "-m", "cfswarm", "emulate", str(mission), "--json"]
        command += ["--seed", str(seed), "--duration", str(duration), "--truth", str(truth_file)]
        command += [word for value in overrides for word in ("--set", value)]
        command += ["--lab", str(Path(folder) / "lab.yaml"), *["--radio"] * radio]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as process:
            try:
                running = RunningEmulator(process, truth_file)
                yield running
                running.stop()
            finally:
                process.kill()
