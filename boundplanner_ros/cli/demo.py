"""`boundplanner demo`: the paper's scenes on the simulated robot, with a bag, a picture and a report."""

from __future__ import annotations

import signal
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.evaluation.bags.bag_writer import claim_folder
from boundplanner_ros.nodes._bringup.demo import Performance, perform
from boundplanner_ros.settings import Settings


def add_arguments(parser: ArgumentParser) -> None:
    """The command's options."""
    parser.add_argument(
        "--out", type=Path, default=Path("boundplanner_demo"), metavar="DIR", help="for all files (./%(default)s)"
    )
    parser.epilog = "Each run adds a bag to DIR, and replaces the picture and the report. No real robot is reached."


def run(arguments: Namespace) -> int:
    """The status is 1 unless every goal went as scripted, without a collision."""
    out = arguments.out.expanduser()
    try:
        bag = claim_folder(out / "bag")
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another folder with --out") from None
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        performance = perform(bag, out / "logs", _say)
    except KeyboardInterrupt:
        _say(f"Stopped. What was recorded is in {bag}.")
        raise
    try:
        collisions = _present(performance, bag, out)
    except InputError as error:
        performance.failure = performance.failure or str(error)
        collisions = 0
    if performance.failure or collisions:
        raise BoundPlannerError(f"{performance.failure or 'the arm collided'}; the nodes' logs are in {out / 'logs'}")
    return 0


def _present(performance: Performance, bag: Path, out: Path) -> int:
    """Writes the report and the picture, prints the table, and returns the number of collisions."""
    # Imported only now, so that the nodes start at once.
    from boundplanner_ros.evaluation.bags.bag_reader import BagReader
    from boundplanner_ros.evaluation.evaluate import write_results
    from boundplanner_ros.evaluation.metrics import bag_metrics
    from boundplanner_ros.evaluation.output.picture import save_picture
    from boundplanner_ros.evaluation.output.tables import goals_text
    from boundplanner_ros.evaluation.run import open_run
    from boundplanner_ros.evaluation.timeline import timeline

    _say("Evaluating the bag.")
    with open_run(BagReader(bag), Settings()) as recorded:
        metrics = bag_metrics(recorded)
        write_results(out, [metrics], [timeline(recorded, metrics["goals"])])
        acts = {name: [x for x in metrics["goals"] if x["goal"] in ids] for name, ids in performance.acts.items()}
        drawn = save_picture(out / "demo.png", recorded, acts)
    for note in metrics["notes"]:
        _say(note)
    print(f"\n{goals_text(metrics, performance.labels)}\n")
    print(f"bag:     {out / bag.name}")
    if drawn:
        print(f"picture: {out / 'demo.png'}")
    print(f"report:  {out / 'report.html'}")
    return int(metrics["summary"]["collisions"] or 0)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
