"""From `git clone` to the first motion of the demo's arm, by stage. It needs only what `make demo` needs.

    python3 benchmark/first_motion.py          by make
    python3 benchmark/first_motion.py --pip    by pip install

It clones this checkout's last commit into a temporary folder. Every cache begins empty, that of downloads too.
The status is 1 if the demo fails, or has anything left to compile.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).absolute().parents[1]
CACHES = ("BOUNDPLANNER_CACHE", "PIP_CACHE_DIR", "UV_CACHE_DIR")
BY_MAKE = {
    "virtual environment, with uv": "make -C clone .venv/bin/uv",
    "downloads, messages, kernels, body model and solver": "make -C clone .venv/has-package",
    "demo": "make -C clone demo ARGS='--out ../demo'",
}
BY_PIP = {
    "virtual environment": '"$PYTHON" -m venv clone/.venv',
    "pip install": "clone/.venv/bin/pip install --quiet ./clone",
    "demo": "clone/.venv/bin/boundplanner demo --out demo",
}
READ_BAG = """
import sys
from pathlib import Path
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.run import open_run
from boundplanner_ros.settings import Settings

with open_run(BagReader(Path("demo/bag")), Settings()) as run:
    moved = run.motion.times[run.motion.travelled[:, 0] > 1e-3]
    print(moved[0] - run.recording.seconds(int(sys.argv[1])))
"""
"""Prints the seconds from a time in nanoseconds until the joint states show the TCP's first millimetre."""


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(stages, folder):
    """Prints the table, and returns the demo's output."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {name: str(folder / name) for name in CACHES} | {"CHECKOUT": str(CHECKOUT), "PYTHON": sys.executable}
    options = {"cwd": folder, "env": environment, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    print("| Stage | Seconds | Processor seconds |\n|---|---|---|")
    start = time.time_ns()
    for name, command in ({"clone": 'git clone --quiet "$CHECKOUT" clone'} | stages).items():
        began = time.time_ns()
        used = processor_seconds()
        result = subprocess.run(command, shell=True, **options)
        if result.returncode:
            sys.exit(f"{command} failed:\n{result.stdout[-3000:]}")
        if name != "demo":
            print(f"| {name} | {(time.time_ns() - began) / 1e9:.1f} | {processor_seconds() - used:.1f} |", flush=True)
    reading = subprocess.run([folder / "clone/.venv/bin/python", "-c", READ_BAG, str(began)], check=True, **options)
    waited = float(reading.stdout.split()[-1])
    print(f"| demo, until the arm moves | {waited:.1f} | |\n| in all | {(began - start) / 1e9 + waited:.1f} | |")
    return result.stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pip", action="store_true", help="install with pip, and not with make")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        output = measure(BY_PIP if arguments.pip else BY_MAKE, folder)
        late = [path.name for path in (folder / "BOUNDPLANNER_CACHE").glob("*/*") if path.suffix in (".pickle", ".so")]
    print(f"\n{len(os.sched_getaffinity(0))} cores. No download was cached on this computer.")
    if late:
        sys.exit(f"{output}\nThe demo had to compile {', '.join(late)}.")
    print("The demo compiled nothing.")


if __name__ == "__main__":
    main()
