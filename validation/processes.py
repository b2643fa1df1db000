"""Timing whole processes."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

ABCPASS = [sys.executable, "-m", "abcpass"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def then(self, other):
        return Cost(self[0] + other[0], self[1] + other[1], max(self[2], other[2]))

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.gigabytes:.3f} GB"


def measure(*words, cwd=None):
    """Run a command, which must succeed."""
    began = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, words)), cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    errors = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{words[0]} failed:\n{errors}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak / 1e9)


def infer(data, out, *options):
    return measure(*ABCPASS, "wf", "infer", data, "--out", out, "--force", "--seed", 1, *options)


def warm_the_compile_cache(folder):
    measure(*ABCPASS, "demo", "--out", folder / "demo", "--max-sweeps", 4)
