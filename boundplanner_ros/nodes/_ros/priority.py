"""Real-time scheduling, so that other work on the computer does not delay a tick."""

from __future__ import annotations

import os
from contextlib import suppress


def take_real_time_priority(priority: int) -> str:
    """For all threads of this process, as DDS's share locks with ours. Returns why not, or nothing; 0 asks for none."""
    if not priority:
        return ""
    if (os.cpu_count() or 1) < 2:
        return "on a computer with one core it could starve the driver"
    try:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread), os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError as error:
        return f"{error.strerror}; allow this user an rtprio of {priority} in /etc/security/limits.conf"
    return ""
