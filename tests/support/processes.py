"""What a new Python process costs, for the benchmarks. It needs Linux."""

import json
import subprocess
import sys
from typing import NamedTuple

# The system starts a child's peak of memory at that of its parent, which may have made large
# inputs. So the child gets a parent of its own, which needs only 10 MB.
_SMALL_PARENT = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
printed = subprocess.check_output([sys.executable, *sys.argv[1:]], text=True).strip()
seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
read = int(open("/proc/self/io").read().split("rchar:")[1].split()[0])
processor_seconds, peak = usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss
print(json.dumps([seconds, processor_seconds, peak / 1e9, read / 1e9, printed]))
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    peak_gb: float
    read_gb: float
    printed: str


def measure(*arguments, **options):
    """Run ``python ARGUMENTS`` to its end. `options` are those of `subprocess.run`."""
    command = [sys.executable, "-c", _SMALL_PARENT, *map(str, arguments)]
    return Cost(*json.loads(subprocess.check_output(command, **options)))
