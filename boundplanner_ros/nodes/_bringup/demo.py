"""The demo's script: the paper's two scenes, played on the real node graph with the simulated robot."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.processes import RunningGraph
from boundplanner_ros.nodes.client import Client, GraphError, Motion, Outcome
from boundplanner_ros.scene.files import Problem, Waypoint, load_scene

GOAL_SECONDS = 60.0
"""A goal that takes longer ends the demo."""
SETTLE_SECONDS = 0.6
"""The simulated driver lags, and its last samples belong in the bag."""


@dataclass
class Performance:
    """What was played. Goals are named by the planner's ids."""

    labels: dict[int, str] = field(default_factory=dict)
    acts: dict[str, list[int]] = field(default_factory=dict)
    """The goals of each scene."""
    failure: str = ""
    """Why the demo ended early."""


def perform(bag: Path, logs: Path, say: Callable[[str], None]) -> Performance:
    """Plays the script and records it in the empty folder `bag`. No node outlives the call, however it ends."""
    box = load_scene("open_box")
    shelf = load_scene("shelf")
    performance = Performance()
    with private_domain(), RunningGraph(Graph(scene="open_box", record=bag), logs) as graph:
        say(f"Starting {', '.join(graph.nodes)} as separate processes.")
        graph.wait_until_ready()
        with Client(timeout=GOAL_SECONDS) as arm:
            try:
                arm.wait_until_ready()
                say("Reaching into the open box, and out again.")
                _play(arm, "Open box", box, performance)
                _await(
                    arm.start(JointGoal(arm.robot.home if shelf.start is None else shelf.start)), "back", performance
                )
                say("Reaching into the shelf, with new goals in mid-motion.")
                arm.set_scene(shelf.scene)
                _play(arm, "Shelf", shelf, performance)
            except GraphError as error:
                performance.failure = "; ".join([str(error), *graph.exited().values()])
        time.sleep(SETTLE_SECONDS)
        performance.failure = performance.failure or "; ".join(graph.exited().values())
    return performance


def _play(arm: Client, title: str, problem: Problem, performance: Performance) -> None:
    started: list[Motion] = []
    for waypoint in problem.goals:
        started.append(arm.start(waypoint.goal))
        _approach(started[-1], waypoint)
    performance.acts[title] = []
    for number, motion in enumerate(started, start=1):
        label = f"{title.lower()} {number}" if len(started) > 1 else title.lower()
        performance.acts[title].append(_await(motion, label, performance).goal_id)


def _approach(motion: Motion, waypoint: Waypoint) -> None:
    """Returns when the next goal is due."""
    deadline = time.monotonic() + GOAL_SECONDS
    while motion.wait(0.01) is None and time.monotonic() < deadline:
        if motion.feedback and motion.feedback.distance < (waypoint.switch_within or 0.0):
            return


def _await(motion: Motion, label: str, performance: Performance) -> Outcome:
    outcome = motion.wait(GOAL_SECONDS)
    outcome = motion.cancel() if outcome is None else outcome
    performance.labels[outcome.goal_id] = label
    if outcome.state not in ("reached", "preempted"):
        raise GraphError(f"the goal '{label}' ended as {outcome}")
    return outcome
