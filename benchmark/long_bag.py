"""The time and memory that `boundplanner evaluate` takes for an hour's bag. The aim is under 60 s and 1 GB.

The bag is a short recording played over and over, so the arm moves nearly all the time and every message has its real
size and rate. The recording is made by the demo, unless one is given. The hour takes up to 1 GB of temporary files.
"""

from __future__ import annotations

import argparse
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from boundplanner_ros.evaluation.bags.bag_format import REPLAY_PREFIX, Channel, installed_types
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.bags.bag_writer import BagWriter
from boundplanner_ros.evaluation.bags.decoding import header_stamp
from boundplanner_ros.evaluation.bags.recording import GOAL_EVENT

COMMAND = [sys.executable, "-c", "import sys; from boundplanner_ros.cli.main import main; sys.exit(main())"]
FLUSH_NANOSECONDS = 250_000_000


def later(channel: Channel, data: bytes, seconds: int) -> bytes:
    """The message with its stamps moved on."""
    types = installed_types()
    if channel.type == GOAL_EVENT:
        event = types.deserialize_cdr(data, channel.type)
        event.arrival.sec += seconds
        data = bytes(types.serialize_cdr(event, channel.type))
    if types.fielddefs[channel.type][1][0][0] != "header":
        return data
    return data[:4] + struct.pack("<i", header_stamp(data) // 10**9 + seconds) + data[8:]


def repeat(source: Path, folder: Path, minutes: float) -> None:
    """Writes the source again and again, from its first goal on, in chunks of the recorder's size."""
    entries = list(BagReader(source).entries())
    start = next(received for channel, received, _ in entries if channel.type == GOAL_EVENT)
    period = (entries[-1][1] - start) // 10**9 + 1
    # The scene and the settings are latched, so they came before the first goal.
    entries = [
        (channel, max(received, start), data)
        for channel, received, data in entries
        if received >= start - 10**8 or channel.type.endswith(("/Scene", "/Info"))
    ]
    bag = BagWriter(folder)
    flushed = start
    channels = {
        channel: bag.add_topic(channel.topic.removeprefix(REPLAY_PREFIX), channel.type, [])
        for channel in dict.fromkeys(entry[0] for entry in entries)
    }
    for seconds in range(0, round(60 * minutes), period):
        for channel, received, data in entries:
            bag.write(channels[channel], later(channel, data, seconds), now := received + seconds * 10**9)
            if now - flushed > FLUSH_NANOSECONDS:
                bag.flush()
                flushed = now
    bag.close()


def evaluate(bag: Path, out: Path) -> tuple[float, float, float]:
    """Wall seconds, processor seconds, and the most megabytes in memory."""
    began = time.monotonic()
    process = subprocess.Popen([*COMMAND, "evaluate", str(bag), "--out", str(out)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"evaluate ended with status {process.returncode}")
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three minutes in place of the hour")
    parser.add_argument("--bag", type=Path, help="a short bag of ours with one or more goals")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if not arguments.bag:
            subprocess.run([*COMMAND, "demo", "--out", str(scratch)], stdout=subprocess.DEVNULL, check=True)
        source = arguments.bag or scratch / "bag"
        evaluate(source, scratch / "warm")  # Compiles the kernels, if need be.
        repeat(source, scratch / "long", 3 if arguments.quick else 60)
        seconds, processor_seconds, megabytes = evaluate(scratch / "long", scratch / "report")
        summary = json.loads((scratch / "report" / "metrics.json").read_text())["bags"][0]["summary"]
        print(
            f"{summary['recording_s'] / 60:.0f} minutes, {summary['goals']} goals, "
            f"{BagReader(scratch / 'long').size / 2**20:.0f} MB: evaluated in {seconds:.1f} s "
            f"({processor_seconds:.1f} s of processor time) and {megabytes:.0f} MB; "
            f"the report has {(scratch / 'report' / 'report.html').stat().st_size / 2**20:.1f} MB"
        )


if __name__ == "__main__":
    main()
