"""The goal handle, its menu and the draggable obstacles: what each gesture does, whichever display it comes from.

Poses are in the base frame, and `now` is in seconds on a steady clock.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Protocol

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.goal import Goal, JointGoal, PoseGoal
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.figures import Colour, Surface, grown
from boundplanner_ros.viewing.goal_keys import GoalKeys, describe_keys
from boundplanner_ros.viewing.picture import Picture
from boundplanner_ros.viewing.reach import ReachCheck

GOAL = "goal"
OBSTACLE = "obstacle/"
"""An obstacle's handle is named by this and its id."""

SEND_PERIOD = 0.1
"""Seconds between the goals, or the moves of an obstacle, that a drag sends."""
PATIENCE = 1.0
"""Seconds for which a handle belongs to the user who last moved it."""
CLICK = (0.005, math.radians(2.0))
"""A handle that stays within these metres and radians was only clicked. RViz moves it by up to a pixel even then."""
STILL = (1e-4, 1e-4)
"""A handle in mid-drag that moves by less has not moved."""


class Action(Enum):
    """The goal's menu, in order."""

    GO = "Go"
    STOP = "Stop"
    HOME = "Home"
    RESET = "Reset to TCP"
    FOLLOW = "Follow while dragging"
    ENABLE = "Enable"
    PREVIEW = "Preview"
    EXECUTE = "Execute"
    PREVIEW_FIRST = "Preview first"
    ADD_VIA = "Add via pose"
    CLEAR_VIA = "Clear via poses"
    LIVE = "Drive live"


class Commands(Protocol):
    """What the handles ask of the system."""

    def go(self, goal: Pose | PoseGoal) -> None:
        """Sends a goal; a bare pose if it has no other keys."""

    def servo(self, pose: Pose) -> None:
        """Sends one pose of a servo stream."""

    def preview(self, goal: Goal) -> None:
        """Asks what the arm would do, and moves nothing."""

    def execute(self, preview_id: int) -> None:
        """Has the arm make a previewed motion."""

    def go_home(self) -> None:
        """Sends the arm to its home posture."""

    def stop(self) -> None:
        """Brakes, and ends the goal."""

    def enable(self) -> None:
        """Lets the arm move."""

    def move_obstacle(self, name: str, pose: Pose) -> None:
        """Puts an obstacle at `pose`."""


@dataclass
class Drag:
    """A handle in a user's hand."""

    handle: str
    user: str
    pose: Pose
    touched: float
    moved_since: float = math.inf
    sent: Pose | None = None
    sent_at: float = -math.inf

    @property
    def moved(self) -> bool:
        """Whether this is a drag, and not only a click."""
        return self.moved_since < math.inf


class Handles:
    """Turns gestures into `commands`, and says where the handles are and how they look."""

    def __init__(self, picture: Picture, settings: Settings, commands: Commands) -> None:
        self.goal: Pose | None = None
        """None until the arm's posture is known."""
        self.follow = False
        self.live = False
        """Whether a drag of the goal handle is a servo stream. It goes before `follow`."""
        self.keys = GoalKeys()
        self.obstacles: dict[str, Obstacle] = {}
        """Those that can be dragged, by the names of their handles."""
        self.selected = ""
        """The obstacle handle that shows its arrows and rings."""
        self.drag: Drag | None = None
        self.reach = ReachCheck(picture.robot, settings)
        self._picture = picture
        self._settings = settings.view
        self._commands = commands
        self._scene: Scene | None = None
        self._simulated = False
        self._previewing = {True: False, False: settings.view.preview_real_goals}
        """By whether the arm is the simulated one, so that what was unticked for that never holds for a real one."""
        self._dropped: Drag | None = None
        self._goal_touched = -math.inf
        self._tool = picture.robot.tool or (Convex(Sphere(0.03)),)

    @property
    def preview_first(self) -> bool:
        """Whether gestures only preview, so that nothing but Execute moves the arm."""
        return self._previewing[self._simulated]

    @preview_first.setter
    def preview_first(self, ticked: bool) -> None:
        self._previewing[self._simulated] = ticked

    @property
    def key_words(self) -> str:
        """The keys in words; empty for a plain goal."""
        return describe_keys(self._with_keys(Pose()))

    def set_keys(self, **keys: Any) -> None:
        """Changes fields of `keys`, and sends nothing. A preview of the earlier ones goes. Raises `InputError`."""
        self.keys = replace(self.keys, **keys)
        self._picture.show_via(self.keys.via)
        self._picture.show_preview(None)

    def update(self, now: float) -> None:
        """Follows the picture, and sends what a drag in progress has to send. Call it for each frame."""
        posture = self._picture.posture
        scene = self._picture.scene
        if self.goal is None and posture is not None:
            self.goal = self._picture.robot.tcp_pose(posture)
        if scene is not None and scene is not self._scene:
            self.obstacles = self._draggable(scene)
            self._scene = scene
        if self.drag and not self._exists(self.drag.handle):
            self.drag = None
        if self._dropped and now > self._dropped.touched + PATIENCE:
            self._dropped = None
        if self.goal is not None and scene is not None and posture is not None:
            self.reach.update(self.goal, scene, posture, now)
        # A display that died in mid-drag never lets go, so only a handle that has just moved is followed.
        drag = self.drag
        if not (drag and drag.moved and now <= drag.touched + PATIENCE):
            return
        if drag.handle == GOAL and self.live and not self.preview_first and not self.key_words:
            self._commands.servo(drag.pose)
        elif now >= drag.sent_at + SEND_PERIOD:
            self._send_on_the_way(drag, now)

    def know_arm(self, *, simulated: bool) -> None:
        """Until the arm is known to be the simulated one, a slip of the mouse must not move a table out of its way."""
        if simulated != self._simulated:
            self._simulated = simulated
            self.obstacles = {} if self._scene is None else self._draggable(self._scene)
            if self.drag and not self._exists(self.drag.handle):
                self.drag = None

    def grab(self, handle: str, user: str, pose: Pose, now: float) -> None:
        """The mouse button goes down on a handle that its user sees at `pose`. Another user's drag goes first."""
        taken = self.drag and self.drag.user != user and now < self.drag.touched + PATIENCE
        if self._exists(handle) and not taken:
            self.drag = Drag(handle, user, pose, now)

    def move(self, handle: str, user: str, pose: Pose, now: float) -> None:
        """The handle is dragged to `pose`."""
        drag = self.drag
        if not drag or (drag.handle, drag.user) != (handle, user):
            return
        if np.greater(pose.distance_to(drag.pose), STILL if drag.moved else CLICK).any():
            drag.moved_since = min(now, drag.moved_since)
            drag.touched = now
            drag.pose = pose
            if handle == GOAL:
                self.place_goal(pose, now)

    def release(self, handle: str, user: str, pose: Pose, now: float) -> None:
        """The mouse button goes up. A click without a drag never moves anything."""
        self.move(handle, user, pose, now)
        drag = self.drag
        if not drag or (drag.handle, drag.user) != (handle, user):
            return
        self.drag = None
        if not drag.moved:
            self.select(handle)
        elif handle != GOAL:
            self._dropped = drag
            drag.touched = now
            self._commands.move_obstacle(handle.removeprefix(OBSTACLE), drag.pose)
        else:
            self._send_goal(drag.pose, now)

    def let_go(self, user: str) -> None:
        """Ends a user's drag without sending anything more."""
        if self.drag and self.drag.user == user:
            self.drag = None

    def select(self, handle: str) -> None:
        """A click on an obstacle's handle shows or hides its arrows and rings."""
        self.selected = handle if handle != self.selected and handle in self.obstacles else ""

    def choose(self, action: Action, now: float) -> None:
        """Does what a menu entry says. Raises `InputError` if that cannot be done."""
        robot = self._picture.robot
        posture = self._picture.posture
        self.drag = None
        if action is Action.STOP:
            self._commands.stop()
        elif action is Action.ENABLE:
            self._commands.enable()
        elif action is Action.FOLLOW:
            self.follow = not self.follow
        elif action is Action.LIVE:
            self.live = not self.live
        elif action is Action.PREVIEW_FIRST:
            self.preview_first = not self.preview_first
        elif action is Action.EXECUTE:
            self._execute()
        elif action is Action.CLEAR_VIA:
            self.set_keys(via=())
        elif action is Action.HOME:
            self.place_goal(robot.tcp_pose(robot.home), now)
            if self.preview_first:
                self._preview(JointGoal(robot.home))
            else:
                self._commands.go_home()
        elif action is Action.RESET and posture is not None:
            self.place_goal(robot.tcp_pose(posture), now)
        elif action is Action.GO and self.goal is not None:
            self._send_goal(self.goal, now)
        elif action is Action.PREVIEW and self.goal is not None:
            self._preview(self._with_keys(self.goal))
        elif action is Action.ADD_VIA and self.goal is not None:
            self.set_keys(via=(*self.keys.via, self.goal))

    def place_goal(self, pose: Pose, now: float) -> None:
        """Moves the goal handle and sends nothing. A preview goes, so that Execute cannot be taken for this goal."""
        self._picture.show_preview(None)
        self.goal = pose
        self._goal_touched = now

    def adopt_goal(self, pose: Pose, now: float) -> None:
        """Moves the goal handle to a goal that was sent from elsewhere, unless it is in use."""
        if not (self.drag and self.drag.handle == GOAL) and now > self._goal_touched + PATIENCE:
            self.goal = pose

    def go_above(self, arrow: Pose, now: float) -> None:
        """Sends the goal for an arrow drawn on the ground: at the configured height, turned with the arrow."""
        heading = math.atan2(arrow.rotation[1, 0], arrow.rotation[0, 0])
        place = Pose.from_rpy((*arrow.position[:2], self._settings.goal_height), (0.0, 0.0, heading))
        self._send_goal(place @ self._orientation(), now)

    def go_near(self, point: Floats, now: float) -> None:
        """Sends the goal for a clicked point (3,): the tool points at it from the configured stand-off."""
        self._send_goal(Pose(point) @ self._orientation() @ Pose(np.array([0.0, 0.0, -self._settings.stand_off])), now)

    def pose_of(self, handle: str) -> Pose:
        """Where a handle is. A dropped obstacle's stays put while the scene catches up, or refuses."""
        for drag in (self.drag, self._dropped):
            if drag and drag.handle == handle:
                return drag.pose
        return (self.goal or Pose()) if handle == GOAL else self.obstacles[handle].pose

    @property
    def goal_colour(self) -> Colour:
        """Green for a reachable pose, red for another, and grey before the first check."""
        verdict = self.reach.verdict
        return colours.NEUTRAL if verdict is None else colours.BAD if verdict.objection else colours.GOOD

    def goal_figures(self, thickness: float = 0.001) -> tuple[Surface, ...]:
        """The tool in the goal's colour, in the TCP frame, grown by `thickness` so that it covers the real one."""
        colour = colours.faded(self.goal_colour, 0.75)
        return tuple(Surface(grown(part.shape, thickness), colour, part.pose) for part in self._tool)

    def _exists(self, handle: str) -> bool:
        return self.goal is not None if handle == GOAL else handle in self.obstacles

    def _draggable(self, scene: Scene) -> dict[str, Obstacle]:
        """Clouds and moving obstacles belong to their sensors."""
        if not (self._simulated or self._settings.drag_real_obstacles):
            return {}
        still = [item for item in scene.obstacles.values() if item.parts and not item.velocity.any()]
        in_use = (self.selected, self.drag.handle if self.drag else "")

        def rank(item: Obstacle) -> tuple[bool, float]:
            return OBSTACLE + item.id not in in_use, math.hypot(*item.pose.position)

        return {OBSTACLE + item.id: item for item in heapq.nsmallest(self._settings.draggable_obstacles, still, rank)}

    def _send_on_the_way(self, drag: Drag, now: float) -> None:
        pose = self._pose_to_follow(drag) if drag.handle == GOAL else drag.pose
        if pose is None or pose is drag.sent:
            return
        drag.sent = pose
        drag.sent_at = now
        if drag.handle == GOAL:
            self._commands.go(pose)
        else:
            self._commands.move_obstacle(drag.handle.removeprefix(OBSTACLE), pose)

    def _pose_to_follow(self, drag: Drag) -> Pose | None:
        """The latest pose of this drag that was checked, if it is reachable. Only a plain goal follows a drag."""
        verdict = self.reach.verdict
        following = self.follow and not self.preview_first and not self.key_words
        usable = following and verdict and verdict.asked >= drag.moved_since and not verdict.objection
        return verdict.pose if verdict and usable else None

    def _send_goal(self, pose: Pose, now: float) -> None:
        self.place_goal(pose, now)
        if self.preview_first:
            self._preview(self._with_keys(pose))
            return
        self._commands.go(self._with_keys(pose) if self.key_words else pose)
        self.set_keys(via=())

    def _with_keys(self, pose: Pose) -> PoseGoal:
        return self.keys.goal(pose, self._picture.posture)

    def _preview(self, goal: Goal) -> None:
        self._picture.show_preview(None)
        self._commands.preview(goal)

    def _execute(self) -> None:
        """Only what the ghost arm is playing."""
        if (preview := self._picture.preview) is None:
            raise InputError("there is no preview to execute; choose Preview, and watch the ghost arm")
        self._commands.execute(preview.id)
        self.set_keys(via=())

    def _orientation(self) -> Pose:
        return Pose.from_rpy((0.0, 0.0, 0.0), np.radians(self._settings.goal_rpy_deg))
