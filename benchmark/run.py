"""All benchmarks in one go. Each runs alone, as one thread on one core; only the live node graph gets every core."""

from __future__ import annotations

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

PARTS = {
    "paper": "The paper's two tables, with GCS, VP-STO and RRT+MPC",
    "regions": "Region growing beside Drake",
    "queries": "Whole queries beside OMPL",
    "solvers": "The control tick beside IPOPT",
    "scaling": "More obstacles and more points",
    "live": "Reaction times on the live node graph",
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def describe_computer() -> str:
    """What a reader needs to weigh the timings."""
    named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    load = os.getloadavg()[0]
    warning = " Other work is running, which will spoil the timings." if load > 0.5 else ""
    processor = named[1] if named else platform.machine()
    return f"{processor}, {cores} cores, Python {platform.python_version()}, load {load:.1f}.{warning}"


def run_part(name: str, quick: bool) -> bool:
    """Whether the part ran to its end."""
    cores = os.sched_getaffinity(0)
    command = [sys.executable, str(Path(__file__).with_name(f"{name}.py")), *(["--quick"] if quick else [])]
    os.sched_setaffinity(0, cores if name == "live" else {max(cores)})
    try:
        return subprocess.run(command, env=os.environ | ONE_THREAD, check=False).returncode == 0
    finally:
        os.sched_setaffinity(0, cores)


def main() -> int:
    """Exits with 1 if a part broke off; the others still run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that all works")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    print(describe_computer())
    broken = []
    for name in arguments.parts or PARTS:
        print(f"\n== {PARTS[name]} (benchmark/{name}.py)", flush=True)
        began = time.monotonic()
        if not run_part(name, arguments.quick):
            broken.append(name)
        print(f"({time.monotonic() - began:.0f} s)")
    if broken:
        print(f"\nThese parts failed: {', '.join(broken)}", file=sys.stderr)
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
