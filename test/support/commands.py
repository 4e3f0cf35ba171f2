"""Commands as a user runs them in a terminal."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from support.graph import START_SECONDS

BOUNDPLANNER = (sys.executable, "-m", "boundplanner_ros")
PATIENT_SETTINGS = Path(__file__).with_name("patient.yaml")


class Terminal:
    """A command in its own process group, with all that it has printed."""

    def __init__(self, command, log):
        self._log = Path(log.name)
        self.process = subprocess.Popen(
            [*map(str, command)], stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, text, seconds=START_SECONDS):
        wait_until(lambda: text in self.output or self.process.poll() is not None, seconds)
        assert text in self.output

    def children(self):
        tasks = Path(f"/proc/{self.process.pid}/task")
        return [int(pid) for listing in tasks.glob("*/children") for pid in listing.read_text().split()]

    def press_ctrl_c(self):
        """Returns the exit status."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(60)


@contextmanager
def terminal(*command):
    """Runs `command` until the block ends, and then prints its output for pytest to show with a failure."""
    with tempfile.NamedTemporaryFile() as log:
        running = Terminal(command, log)
        try:
            yield running
        finally:
            try:
                running.press_ctrl_c()
            finally:
                running.process.kill()
                print(f"--- {' '.join(map(str, command))}\n{running.output}")


def finished(*command):
    """The exit status and the output of a command that ends by itself."""
    with terminal(*command) as running:
        return running.process.wait(START_SECONDS), running.output


def is_running(pid):
    """False also for a process that has ended and waits for its parent."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.05)
