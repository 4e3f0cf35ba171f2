"""Random goals, most of them changed in mid-motion, through real ros2_control and the real FRI driver.

It needs what `make test-ros` needs, and runs in a network namespace of its own. The status is 1 on a rejected command,
a guard trip, a stop or fault, a jump, or a clearance under the margin.

    python benchmark/real_stack.py [--goals 200] [--drivers mock fri] [--speeds gentle full]
"""

from __future__ import annotations

import argparse
import itertools
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))

from ros.isolation import isolate


def soak(driver_name: str, speed: str, goals: int) -> bool:
    """Prints the figures, and returns whether all went well."""
    from ros.driver import fri_driver, mock_driver  # NumPy starts threads, so it has to wait for `isolate`.
    from ros.real_cell import FULL_SPEED, JUMP, real_cell

    start_driver = {"mock": mock_driver, "fri": fri_driver}[driver_name]
    logs = StringIO()
    with redirect_stdout(logs), start_driver() as driver:
        with real_cell(driver, FULL_SPEED if speed == "full" else {}) as cell:
            outcomes = cell.run_goals(goals)
            faults = [*cell.interruptions(), *driver.guard_trips, *driver.rejections]
        jump = cell.largest_jump()
        clearance = cell.clearance()
        figures = f"largest gap {cell.largest_gap():.4f} rad, jump {jump:.1e} rad, clearance {1e3 * clearance:.1f} mm"
        figures += f", top speed {cell.top_speed():.3f} of the limit" if driver.cabinet else ""
    sound = not faults and jump < JUMP and clearance >= cell.graph.graph.settings.limits.margin
    counts = ", ".join(f"{count} {name}" for name, count in outcomes.most_common())
    print(
        "" if sound else logs.getvalue(), *faults, f"{driver_name}, {speed}: {counts}; {figures}", sep="\n", flush=True
    )
    return sound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--goals", type=int, default=200)
    parser.add_argument("--drivers", nargs="+", choices=["mock", "fri"], default=["mock", "fri"])
    parser.add_argument("--speeds", nargs="+", choices=["gentle", "full"], default=["gentle", "full"])
    arguments = parser.parse_args()
    isolate()
    runs = itertools.product(arguments.drivers, arguments.speeds)
    results = [soak(driver, speed, arguments.goals) for driver, speed in runs]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
