"""From bags to `metrics.json`, `goals.csv` and `report.html`."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.metrics import bag_metrics
from boundplanner_ros.evaluation.output.report import report_html
from boundplanner_ros.evaluation.output.tables import goals_csv
from boundplanner_ros.evaluation.run import open_run
from boundplanner_ros.evaluation.timeline import timeline
from boundplanner_ros.settings import Settings

METRICS_FORMAT = 1


def evaluate(
    paths: Sequence[Path], out: Path, assumed: Settings | None = None, progress: bool = False
) -> list[dict[str, Any]]:
    """Writes the three files into `out`, and returns each bag's metrics.

    `assumed` stands in for the settings of a bag that has none.
    """
    readers = [BagReader(path) for path in paths]  # A wrong name is found before the long work starts.
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}; choose another with --out") from None
    bags = []
    timelines = []
    for reader in readers:
        with open_run(reader, assumed or Settings(), progress) as run:
            bags.append(bag_metrics(run))
            timelines.append(timeline(run, bags[-1]["goals"]))
    names = Counter(bag["name"] for bag in bags)
    for bag, reader in zip(bags, readers, strict=True):
        if names[bag["name"]] > 1:
            bag["name"] = str(reader.path)
    write_results(out, bags, timelines)
    return bags


def write_results(out: Path, bags: Sequence[dict[str, Any]], timelines: Sequence[dict[str, Any]]) -> None:
    """The three files, from each bag's metrics and timeline."""
    _write(out / "metrics.json", json.dumps({"format_version": METRICS_FORMAT, "bags": bags}, indent=1) + "\n")
    _write(out / "goals.csv", goals_csv(bags))
    _write(out / "report.html", report_html(bags, timelines))


def _write(path: Path, text: str) -> None:
    """An earlier file stays whole until the new one is complete."""
    draft = path.with_name(f".{path.name}")
    try:
        draft.write_bytes(text.encode(errors="replace"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
