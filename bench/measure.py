"""Clocks and memory gauges."""

import statistics
import subprocess
import sys
import time


class Seconds(float):
    """What a function returns if it has timed itself."""


def timed(function, repeats=1):
    """The function's result, and the median of its seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(result if isinstance(result, Seconds) else time.perf_counter() - start)
    return result, statistics.median(seconds)


def peak_megabytes(statement):
    """The most memory that is resident in a new process that runs `statement`."""
    program = f"""
import fastfuse as ff
{statement}
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
    return int(subprocess.check_output([sys.executable, "-c", program]).split()[-1]) * 1024 / 1e6
