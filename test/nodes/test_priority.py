import os
import sys

import pytest

from support.commands import finished

SCRIPT = """
import os, resource, sys, threading
from boundplanner_ros.nodes._ros.priority import take_real_time_priority
threading.Thread(target=threading.Event().wait, daemon=True).start()
if sys.argv[2] == "forbidden":
    resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
    if os.getuid() == 0:
        os.setuid(65534)
print(take_real_time_priority(int(sys.argv[1])))
print({os.sched_getparam(int(thread)).sched_priority for thread in os.listdir("/proc/self/task")})
"""
pytestmark = pytest.mark.skipif(os.cpu_count() < 2, reason="one core is never taken")


def ask(priority, rights="as given"):
    status, output = finished(sys.executable, "-c", SCRIPT, str(priority), rights)
    assert status == 0, output
    return output.splitlines()


def test_every_thread_gets_the_priority():
    if finished("chrt", "--fifo", "7", "true")[0]:
        pytest.skip("this user has no real-time priority")
    assert ask(7) == ["", "{7}"]
    assert ask(0) == ["", "{0}"]


def test_a_refusal_says_how_to_allow_it():
    refusal, priorities = ask(7, "forbidden")
    assert "an rtprio of 7" in refusal and priorities == "{0}"
