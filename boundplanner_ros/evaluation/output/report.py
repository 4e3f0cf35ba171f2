"""`report.html`: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from boundplanner_ros import __version__
from boundplanner_ros.evaluation.clearance import FARTHEST
from boundplanner_ros.evaluation.output.figures import GOAL_FIGURES, SUMMARY_FIGURES, Figure

PAGE = Path(__file__).parent / "page"
SCRIPTS = ("numbers.js", "renderer.js", "replay.js", "plots.js", "player.js")
MAX_ROWS = 2000
MAX_FAULTS = 20

TILES = (
    "collisions",
    "least_clearance_mm",
    "mean_planning_time_ms",
    "position_length_m",
    "tick_p99_ms",
    "late_ticks",
)
MOTION_COLUMNS = (
    *("goal", "state", "start_s", "planning_time_ms", "plans", "duration_s", "position_length_m"),
    *("orientation_length_deg", "final_position_error_mm", "final_orientation_error_deg", "method", "keys", "reason"),
)
SAFETY_COLUMNS = (
    *("goal", "collisions", "least_clearance_mm", "closest"),
    *(key for key in GOAL_FIGURES if key.endswith("_percent")),
    *("tick_median_ms", "tick_p99_ms", "tick_max_ms", "late_ticks"),
)

Bag = dict[str, Any]


def report_html(bags: Sequence[Bag], timelines: Sequence[dict[str, Any]]) -> str:
    """From each bag's metrics, and what its plots and its replay show."""
    script = "\n".join(_read(name) for name in SCRIPTS)
    return Template(_read("report.html")).substitute(
        title=escape(bags[0]["name"]) if len(bags) == 1 else f"{len(bags)} bags side by side",
        style=_read("report.css"),
        comparison=_comparison(bags) if len(bags) > 1 else "",
        overviews="\n".join(f'<section data-bag="{i}">{_overview(bag)}</section>' for i, bag in enumerate(bags)),
        details="\n".join(f'<section data-bag="{i}">{_details(bag)}</section>' for i, bag in enumerate(bags)),
        farthest=f"{FARTHEST * 1e3:.0f}",
        version=__version__,
        data=json.dumps(timelines, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        script_hash=f"sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}",
    )


def _read(name: str) -> str:
    return (PAGE / name).read_text(encoding="utf-8")


def _comparison(bags: Sequence[Bag]) -> str:
    tabs = "".join(f"<button>{escape(bag['name'])}</button>" for bag in bags)
    return f'<div id="comparison">{_summaries(bags)}</div><nav>{tabs}</nav>'


def _summaries(bags: Sequence[Bag]) -> str:
    rows = [
        f'<tr><td class="text">{figure.title} <small>{figure.unit}</small></td>'
        + "".join(_cell(key, figure, bag["summary"][key], aligned=False) for bag in bags)
        + "</tr>"
        for key, figure in SUMMARY_FIGURES.items()
    ]
    return _table(["<th></th>", *(f"<th>{escape(bag['name'])}</th>" for bag in bags)], rows, "whole")


def _overview(bag: Bag) -> str:
    summary = bag["summary"]
    facts = [bag["robot"], f"{summary['recording_s']:.1f} s from {bag['recorded'].replace('T', ' ')[:19]} UTC"]
    facts += [f"version {bag['version']}"] if bag["version"] else []
    facts += [f"Joint positions: {bag['joint_positions']}"] if bag["joint_positions"] else []
    faults = [f"Controller fault at {x['at_s']:.2f} s: {x['reason']}" for x in bag["faults"][:MAX_FAULTS]]
    return (
        f'<p class="origin">{escape(" · ".join(map(str, facts)))}</p>'
        + "".join(f'<p class="note bad">{escape(fault)}</p>' for fault in faults)
        + "".join(f'<p class="note">{escape(note)}</p>' for note in bag["notes"])
        + f'<div class="tiles">{_goals_tile(summary)}{"".join(_tile(key, summary[key]) for key in TILES)}</div>'
    )


def _goals_tile(summary: Bag) -> str:
    if summary["reached"] is None:
        return _tile("goals", summary["goals"])
    mark = ' class="bad"' if summary["failures"] else ""
    others = f"{summary['preempted']} replaced, {summary['failures']} failed"
    return (
        f'<div class="card">Goals reached<b{mark}>{summary["reached"]} <small class="fine">{others}</small></b></div>'
    )


def _tile(key: str, value: object) -> str:
    figure = SUMMARY_FIGURES[key]
    mark = ' class="bad"' if _is_alarming(key, value) else ""
    unit = "" if value is None else figure.unit
    return f'<div class="card">{figure.title}<b{mark}>{figure.show(value)} <small>{unit}</small></b></div>'


def _details(bag: Bag) -> str:
    goals = bag["goals"][:MAX_ROWS]
    parts = []
    if goals:
        more = f" These are the first {MAX_ROWS}; goals.csv has all." if len(bag["goals"]) > MAX_ROWS else ""
        parts += [f'<h2>Goals</h2><p class="hint">Click a row to replay it.{more}</p>', _goals(goals, MOTION_COLUMNS)]
        parts += ["<h2>Clearance, use of limits and ticks</h2>", _goals(goals, SAFETY_COLUMNS)]
    settings = [
        f'<tr><td class="text">{escape(name)}</td><td class="text">{escape(json.dumps(value))}</td></tr>'
        for name, value in bag["settings"].items()
    ]
    parts.append(f"<details><summary>All figures of the whole recording</summary>{_summaries([bag])}</details>")
    parts.append(f"<details><summary>Settings</summary>{_table([], settings, 'whole')}</details>")
    return "\n".join(parts)


def _goals(goals: list[Bag], keys: Sequence[str]) -> str:
    figures = {key: GOAL_FIGURES[key] for key in keys}
    headings = [
        f'<th class="{"text" if x.decimals is None else ""}">{x.title}<small>{x.unit or "&nbsp;"}</small></th>'
        for x in figures.values()
    ]
    rows = []
    for goal in goals:
        span = f' tabindex="0" data-start="{goal["start_s"]}" data-end="{goal["end_s"]}"'
        cells = "".join(_cell(key, figure, goal[key]) for key, figure in figures.items())
        rows.append(f"<tr{'' if goal['end_s'] is None else span}>{cells}</tr>")
    return _table(headings, rows)


def _cell(key: str, figure: Figure, value: object, aligned: bool = True) -> str:
    marks = ["text"] * (aligned and figure.decimals is None) + ["bad"] * _is_alarming(key, value)
    marks.append(str(value) if key == "state" else key if key == "closest" else "")
    return f'<td class="{escape(" ".join(marks).strip())}">{escape(figure.show(value))}</td>'


def _is_alarming(key: str, value: object) -> bool:
    if not isinstance(value, int | float):
        return False
    if key.endswith("clearance_mm"):
        return value <= 0
    return value >= 100.5 if key.endswith("_percent") else key in ("collisions", "failures", "faults") and value > 0


def _table(headings: Iterable[str], rows: Iterable[str], style: str = "") -> str:
    head = "".join(headings)
    body = "\n".join(rows)
    return f'<div class="card table {style}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
