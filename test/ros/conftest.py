"""These tests run the real ROS 2 programs. `make test-ros` runs them, and fails where one of those is missing."""

import os
import shutil

import pytest

from ros.isolation import isolate


def pytest_configure():
    if not (os.environ.get("ROS_DISTRO") and shutil.which("ros2")):
        raise pytest.UsageError("test/ros needs ROS 2: source its setup.bash, and the workspace with this package")
    try:
        isolate()
    except OSError as error:
        raise pytest.UsageError(
            f"test/ros needs a network namespace, which `unshare -rn` must allow: {error}"
        ) from None


@pytest.fixture
def mock():
    """ros2_control on mock hardware, with the arm upright."""
    from ros.driver import mock_driver  # NumPy starts threads, so it has to wait for `isolate`.

    with mock_driver() as driver:
        yield driver


@pytest.fixture
def fri():
    """lbr_fri_ros2_stack, in control of the stand-in cabinet `fri.cabinet`."""
    from ros.driver import fri_driver

    with fri_driver() as driver:
        yield driver


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """A test that fails on a virtual display leaves a picture of it."""
    report = (yield).get_result()
    if report.failed and (desk := getattr(item, "funcargs", {}).get("simulated")):
        path = item.config.cache.mkdir("screenshots") / f"{item.originalname}.png"
        desk.window.screenshot().save(path)
        report.sections.append(("screenshot", str(path)))
