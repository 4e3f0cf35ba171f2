"""Steps 2 and 5 of docs/real-robot.md, run as they are written, with the real driver and the stand-in cabinet."""

import re
from pathlib import Path

from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._ros.transport import uses_shared_memory
from ros.cabinet import BENT, Session, running_cabinet
from ros.isolation import is_isolated
from support.commands import PATIENT_SETTINGS, finished, terminal, wait_until

PAGE = (Path(__file__).parents[2] / "docs" / "real-robot.md").read_text(encoding="utf-8")


def commands(step):
    """The step's first block of commands, without the path of the reader's own workspace."""
    block = re.search(rf"^## {step}\..*?```sh\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE)[1]
    return re.sub(r"source ~/ws/.*\n", "", block)


def test_the_driver_starts_with_our_values_and_without_shared_memory(tmp_path):
    assert is_isolated(), "the FRI client listens on every interface"
    shell = ("bash", "-e", "-c")
    driver = f"HOME={tmp_path}\n{commands(2)}{commands(5)}"
    doctor = f"{commands(2)}boundplanner doctor --settings {PATIENT_SETTINGS}"
    with private_domain(), running_cabinet(BENT, 0.01) as cabinet, terminal(*shell, driver) as launch:
        wait_until(lambda: launch.output.count("process has finished cleanly") == 4 or launch.process.poll(), 120)
        wait_until(lambda: cabinet.session == Session.COMMANDING_ACTIVE)
        manager = int(re.search(r"\[ros2_control_node-\d+\]: process started with pid \[(\d+)", launch.output)[1])
        assert not uses_shared_memory(manager)
        findings = finished(*shell, doctor)[1]
    for subject in ("network", "joint names", "controller", "model"):
        assert f"ok    {subject}" in findings
    assert not re.search(r"(warn|FAIL) +controller", findings)
