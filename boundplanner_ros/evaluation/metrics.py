"""The figures of each goal and of the whole bag. Keys end in their unit; a figure that is not known is None."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timezone
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.evaluation.bags.recording import GOAL_EVENT, STATUS
from boundplanner_ros.evaluation.clearance import FARTHEST, closest_pair
from boundplanner_ros.evaluation.goal_log import UNKNOWN, LoggedGoal
from boundplanner_ros.evaluation.motion import around, between
from boundplanner_ros.evaluation.output.figures import GOAL_FIGURES, SUMMARY_FIGURES
from boundplanner_ros.evaluation.run import Run
from boundplanner_ros.goal import Goal, JointGoal, PoseGoal
from boundplanner_ros.viewing.goal_keys import describe_keys

ARRIVED = (0.005, math.radians(1.0))
"""Metres and radians. A goal's duration ends once the TCP stays this close."""
SETTLE_SECONDS = {"reached": 0.5, "preempted": 0.0}
BRAKE_SECONDS = 2.5
"""How long after a goal's end the motion still belongs to it: the driver lags, and a stop takes up to 2 s."""
LIMITS = ("position", "velocity", "acceleration", "jerk", "tcp_speed")

Row = dict[str, Any]


def bag_metrics(run: Run) -> Row:
    """One bag's entry in `metrics.json`."""
    goals = [_tidy(_goal_row(run, goal, end), GOAL_FIGURES) for goal, end in _with_ends(run)]
    states = run.recording.states
    return {
        "name": run.path.resolve().name,
        "recorded": datetime.fromtimestamp(run.recording.started / 1e9, timezone.utc).isoformat(timespec="seconds"),
        "version": run.recording.version or None,
        "robot": run.robot.name,
        "joint_positions": _source_of_positions(run),
        "missing_topics": run.missing,
        "notes": run.notes,
        "faults": [{"at_s": round(at - run.start, 3), "reason": why} for at, state, why in states if state == "fault"],
        "summary": _tidy(_summary(run, goals), SUMMARY_FIGURES),
        "goals": goals,
        "settings": run.settings,
    }


def _with_ends(run: Run) -> Iterator[tuple[LoggedGoal, float]]:
    """Each goal with the time until which the motion is its own."""
    ends = []
    following = run.end
    for goal in reversed(run.goals):
        end = min(goal.end + SETTLE_SECONDS.get(goal.state, BRAKE_SECONDS), following)
        if goal.end < math.inf and goal.state != "preempted":
            end = max(end, min(goal.end, run.end))
        ends.append(max(end, goal.arrival))
        if goal.state != "refused":
            following = min(following, goal.arrival)
    return zip(run.goals, reversed(ends), strict=True)


def _goal_row(run: Run, goal: LoggedGoal, end: float) -> Row:
    plans = [seconds * 1e3 for _, seconds in sorted(goal.plan_seconds.items())]
    row: Row = {"goal": goal.goal_id, "state": goal.state, "reason": goal.reason, "method": goal.method}
    row |= {"start_s": goal.arrival - run.start, "plans": None if goal.state == UNKNOWN else len(plans)}
    row |= {"planning_time_ms": plans[0], "longest_planning_time_ms": max(plans)} if plans else {}
    keys = [describe_keys(goal.goal)] if isinstance(goal.goal, PoseGoal) else []
    row["keys"] = ", ".join(filter(None, [*keys, "previewed" if goal.preview_id else ""]))
    target = goal.target(end)
    if isinstance(target, JointGoal) and len(target.posture) != run.robot.joint_count:
        target = None
    if place := target or (goal.goal if isinstance(goal.goal, PoseGoal) else None):
        pose = run.robot.tcp_pose(place.posture) if isinstance(place, JointGoal) else place.pose
        row |= dict(zip(("x_m", "y_m", "z_m"), pose.position, strict=True))
    if goal.state == "refused":
        return row
    row |= {"end_s": end - run.start, "duration_s": min(goal.end, end) - goal.arrival}
    if goal.arrival < run.start - 0.1:
        row["reason"] = f"{goal.reason} (the bag starts after this goal, so its first part is not judged)".strip()
    row |= _figures_between(run, goal.arrival, end)
    return row | (_arrival(run, goal, target, end) if target else {})


def _arrival(run: Run, goal: LoggedGoal, target: Goal, end: float) -> Row:
    """How far from its target the TCP ends, and since when it has been there."""
    if not run.motion or (samples := between(run.motion.times, goal.arrival, end + 1e-9)).start == samples.stop:
        return {}
    errors = run.motion.errors(target, samples)
    times = run.motion.times[samples]
    row = {"final_position_error_mm": errors[-1, 0] * 1e3, "final_orientation_error_deg": math.degrees(errors[-1, 1])}
    away = np.flatnonzero((errors > ARRIVED).any(axis=1))
    if goal.state in ("reached", UNKNOWN) and len(times) - 1 not in away[-1:]:
        row["duration_s"] = times[away[-1] + 1] - goal.arrival if len(away) else 0.0
    return row


def _figures_between(run: Run, start: float, end: float) -> Row:
    def extreme(name: str, pick: Callable[[Floats], Any], scale: float) -> float | None:
        curve = run.curves.get(name)
        values = curve.values[between(curve.times, start, end)] if curve else np.zeros(0)
        return scale * pick(values) if len(values := values[np.isfinite(values)]) else None

    row: Row = {f"{limit}_limit_use_percent": extreme(f"{limit}_use", np.max, 100) for limit in LIMITS}
    row["peak_tcp_speed_m_s"] = extreme("tcp_speed", np.max, 1)
    row["least_self_clearance_mm"] = extreme("self_clearance", np.min, 1e3)
    if run.motion and run.clearance and start <= run.end and end >= run.start:
        metres, radians = run.motion.lengths(start, end)
        row |= {"position_length_m": metres, "orientation_length_deg": math.degrees(radians)}
        samples = between(run.motion.times, start, end)
        samples = samples if samples.stop > samples.start else around(run.motion.times, start, end)
        gaps = run.clearance.to_scene[samples]
        if np.isfinite(gaps).any():
            closest = samples.start + int(np.nanargmin(gaps))
            row |= {"collisions": run.clearance.contacts(samples), "least_clearance_mm": 1e3 * np.nanmin(gaps)}
            if np.nanmin(gaps) < FARTHEST:
                row["closest"] = closest_pair(run.motion, run.scenes, run.clearance, closest)
    return row | _tick_figures(run, between(run.ticks.times, start, end))


def _tick_figures(run: Run, ticks: slice) -> Row:
    if not len(run.ticks.times):
        return {}
    durations = run.ticks.durations[ticks]
    row: Row = {"ticks": len(durations), "late_ticks": int(run.ticks.late[ticks].sum())}
    row["rejected_ticks"] = int(run.ticks.rejected[ticks].sum())
    if len(working := durations[np.isfinite(durations)]):
        keys = ("tick_median_ms", "tick_p99_ms", "tick_max_ms")
        row |= dict(zip(keys, np.percentile(working, [50, 99, 100]) * 1e3, strict=True))
    return row


def _summary(run: Run, goals: list[Row]) -> Row:
    row = _figures_between(run, run.start, run.end + 1e-9) | _tick_figures(run, slice(None))
    row |= {"recording_s": run.end - run.start, "goals": len(goals)}
    if GOAL_EVENT in run.recording.topics:
        states = Counter(goal["state"] for goal in goals)
        row |= {state: states[state] for state in ("reached", "preempted", "cancelled", "unfinished")}
        row["failures"] = states["failed"] + states["refused"]
    if STATUS in run.recording.topics:
        row["faults"] = sum(state == "fault" for _, state, _ in run.recording.states)
    if plans := [seconds * 1e3 for goal in run.goals for seconds in goal.plan_seconds.values()]:
        row |= {"plans": len(plans), "mean_planning_time_ms": np.mean(plans), "longest_planning_time_ms": max(plans)}
    reached = [goal for goal in goals if goal["state"] == "reached"]
    for key in ("duration_s", "position_length_m", "orientation_length_deg"):
        if values := [goal[key] for goal in reached if goal[key] is not None]:
            row[f"mean_{key}"] = np.mean(values)
    for key in ("final_position_error_mm", "final_orientation_error_deg"):
        row[f"largest_{key}"] = max((goal[key] for goal in reached if goal[key] is not None), default=None)
    return row


def _tidy(row: Row, figures: dict[str, Any]) -> Row:
    """Every key, in the tables' order, with plain numbers."""
    values = {key: row.get(key) for key in figures}
    return {
        key: (round(float(value), 6) if math.isfinite(value) else None) if isinstance(value, float) else value
        for key, value in values.items()
    }


def _source_of_positions(run: Run) -> str | None:
    if not run.joint_topic:
        return None
    if run.joint_topic.endswith("/sim/joint_states"):
        return f"Simulated ({run.joint_topic}); no real arm moved."
    return (
        f"As the driver reported them ({run.joint_topic}). A driver in open-loop mode, the default of "
        "lbr_fri_ros2_stack, reports its own filtered command and not the arm's measured position."
    )
