"""Our launch files beside a driver, as docs/real-robot.md has them started."""

import tempfile
from contextlib import contextmanager

import yaml

from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes.client import Client
from ros.cabinet import BENT
from ros.driver import ros2
from support.commands import PATIENT_SETTINGS, wait_until
from support.graph import START_SECONDS


@contextmanager
def launched(launch_file, *arguments, settings=None):
    """Yields the launch's `Terminal` and a `Client`, once the arm is enabled. `settings` is a settings file's content.

    The watchdogs are patient, since these tests are about what passes between the programs.
    """
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump(settings or {}, file)
        file.flush()
        files = f"settings:={PATIENT_SETTINGS},{file.name}"
        with ros2("launch", "boundplanner_ros", launch_file, files, *arguments) as launch, Client(START_SECONDS) as arm:
            wait_until(lambda: arm.status.state in ("disabled", "ready") and arm.status.planner_alive, START_SECONDS)
            arm.enable()
            arm.wait_until_ready()
            yield launch, arm


def bend(arm):
    """Takes the arm out of the upright posture in which mock hardware starts."""
    assert arm.move_to(JointGoal(BENT), timeout=60)
