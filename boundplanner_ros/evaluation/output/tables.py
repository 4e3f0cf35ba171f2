"""The figures as CSV, and as text for a terminal."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from boundplanner_ros.evaluation.output.figures import GOAL_FIGURES, SUMMARY_FIGURES, printable

SHORT_HEADINGS = {
    "goal": "goal",
    "state": "outcome",
    "planning_time_ms": "plan ms",
    "duration_s": "seconds",
    "position_length_m": "metres",
    "orientation_length_deg": "degrees",
    "least_clearance_mm": "clear mm",
    "final_position_error_mm": "error mm",
    "tick_p99_ms": "tick p99 ms",
}
MAX_PRINTED_GOALS = 40


def goals_csv(bags: Sequence[dict[str, Any]]) -> str:
    """One row for each goal of each bag."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["bag", *GOAL_FIGURES])
    writer.writerows([map(_inert, (bag["name"], *goal.values())) for bag in bags for goal in bag["goals"]])
    return text.getvalue()


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def goals_text(bag: dict[str, Any], labels: Mapping[int, str] | None = None) -> str:
    """A short table of the goals, named by their `labels` or ids, and what went wrong."""
    goals = bag["goals"][:MAX_PRINTED_GOALS]
    summary = bag["summary"]
    rows = [[GOAL_FIGURES[key].show(goal[key]) for key in SHORT_HEADINGS] for goal in goals]
    for row, goal in zip(rows, goals, strict=True):
        row[0] = (labels or {}).get(goal["goal"], row[0])
    lines = [_aligned([list(SHORT_HEADINGS.values()), *rows], left=2)] if rows else []
    if len(bag["goals"]) > len(goals):
        lines.append(f"and {len(bag['goals']) - len(goals)} more goals")
    lines += [f"goal {x['goal']}: {printable(x['reason'])}" for x in goals if x["state"] in ("failed", "refused")]
    keys = ("goals", "reached", "failures", "collisions", "faults", "ticks", "late_ticks")
    lines.append(", ".join(f"{key.replace('_', ' ')} {summary[key]}" for key in keys if summary[key] is not None))
    return "\n".join(lines)


def comparison_text(bags: Sequence[dict[str, Any]]) -> str:
    """The summaries side by side."""
    rows = [
        [f"{figure.title} ({figure.unit})" if figure.unit else figure.title]
        + [figure.show(bag["summary"][key]) for bag in bags]
        for key, figure in SUMMARY_FIGURES.items()
    ]
    return _aligned([["", *(printable(bag["name"]) for bag in bags)], *rows], left=1)


def _aligned(rows: list[list[str]], left: int) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'<' if place < left else '>'}{width}" for place, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, forms)) for row in rows)
