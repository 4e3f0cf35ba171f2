"""A virtual display with a window manager, and a mouse to work the real RViz with."""

import io
import math
import os
import re
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
from PIL import Image

from boundplanner_ros._support.environment import environment
from boundplanner_ros.nodes._display.viewer import NICENESS
from support.commands import terminal, wait_until
from support.rviz import CONFIG

SCREEN = "1220x800x24"
FIELD_OF_VIEW = math.pi / 4
"""RViz's, from top to bottom."""
FRAME_SECONDS = 0.3
"""Time for RViz to draw without a graphics card. It finds what is under the mouse by drawing."""
LEFT, RIGHT = 1, 3


@contextmanager
def virtual_display():
    """Programs that are started inside open their windows on it."""
    with ExitStack() as stack:
        # Only the abstract socket belongs to our network namespace. One in /tmp would replace that of a real display.
        sockets = ("-nolisten", "tcp", "-nolisten", "unix")
        server = stack.enter_context(terminal("Xvfb", "-displayfd", 1, *sockets, "-screen", 0, SCREEN))
        wait_until(lambda: re.search(r"^\d+\n", server.output, re.MULTILINE))
        number = re.search(r"^\d+$", server.output, re.MULTILINE)[0]
        stack.enter_context(environment({"DISPLAY": f":{number}", "QT_QPA_PLATFORM": "xcb", "LP_NUM_THREADS": "1"}))
        stack.enter_context(terminal("openbox"))
        yield


def _run(*command):
    return subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=60, check=False).stdout


def _windows():
    """The left, top, width and height on the screen of each window, by its id."""
    found = re.findall(r"(0x\w+) .*:.* (\d+)x(\d+)\S+ +\+(-?\d+)\+(-?\d+)", _run("xwininfo", "-root", "-tree"))
    return {id: tuple(map(int, (left, top, width, height))) for id, width, height, left, top in found}


def _open_menu():
    """The place of the context menu, as in `_windows`; None while there is none."""
    small = {id: place for id, place in _windows().items() if 100 < min(place[2:]) <= max(place[2:]) < 400}
    return next((place for id, place in small.items() if "IsViewable" in _run("xwininfo", "-id", id)), None)


class RvizWindow:
    """The one RViz on the display, with the camera where the shipped configuration puts it."""

    def __init__(self):
        search = ("xdotool", "search", "--onlyvisible", "--name", "boundplanner.rviz", "getwindowpid")
        wait_until(lambda: _run(*search), 120)
        # Drawing in software takes all the time it can get, and would starve the helper node.
        for thread in os.listdir(f"/proc/{int(_run(*search))}/task"):
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, int(thread), os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)

    @property
    def view(self):
        """The left, top, width and height of the 3D view: the innermost of the large windows."""
        return min(
            (place for place in _windows().values() if min(place[2:]) > 500), key=lambda place: place[2] * place[3]
        )

    @property
    def rightwards(self):
        """The direction (3,) in the fixed frame that points to the right on the screen."""
        yaw = CONFIG["Views"]["Current"]["Yaw"]
        return np.array([-math.sin(yaw), math.cos(yaw), 0.0])

    def pixel(self, point):
        """Where a point (3,) of the fixed frame is on the screen."""
        camera = CONFIG["Views"]["Current"]
        yaw, pitch = camera["Yaw"], camera["Pitch"]
        back = np.array([math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), math.sin(pitch)])
        right = self.rightwards
        offset = np.subtract(point, [camera["Focal Point"][axis] for axis in "XYZ"]) - camera["Distance"] * back
        left, top, width, height = self.view
        scale = height / 2 / math.tan(FIELD_OF_VIEW / 2) / -(offset @ back)
        centre = np.array([left + width / 2, top + height / 2])
        return centre + scale * np.array([right, -np.cross(back, right)]) @ offset

    def screenshot(self):
        return Image.open(io.BytesIO(subprocess.check_output(["import", "-window", "root", "png:-"]))).convert("RGB")

    def point_at(self, pixel):
        x, y = np.round(pixel).astype(int)
        self.send("mousemove", x + 1, y)
        self.send("mousemove", x, y)

    def click(self, point, button=LEFT, hold=0.0):
        self.point_at(self.pixel(point))
        self.send("mousedown", button)
        time.sleep(hold)
        self.send("mouseup", button)

    def choose(self, point, index, count):
        """Opens the menu of what is at a point (3,), and clicks on one of its `count` entries."""
        self.click(point, RIGHT)

        wait_until(_open_menu, 30)
        left, top, width, height = _open_menu()
        self.point_at((left + width / 2, top + height * (index + 0.5) / count))
        self.send("click", LEFT)

    @contextmanager
    def dragging(self, start, end):
        """Drags from one point (3,) to another, and lets go at the end of the block."""
        first, last = self.pixel(start), self.pixel(end)
        self.point_at(first)
        self.send("mousedown", LEFT)
        for pixel in np.linspace(first, last, 3)[1:]:
            self.point_at(pixel)
        yield
        self.send("mouseup", LEFT)

    def drag(self, start, end):
        with self.dragging(start, end):
            pass

    def send(self, *event):
        """One of xdotool's commands."""
        subprocess.run(["xdotool", *map(str, event)], check=True, timeout=60)
        time.sleep(FRAME_SECONDS)
