"""Timing helpers."""

import json
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent

# A child's peak memory starts from its parent's, so a small process in between does the launching.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)]))
"""


def fastest(work, repeats=3):
    """The least time in seconds that `work()` takes, and its last answer."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def in_turns(*works, rounds):
    """`fastest` for each, taking turns so that a busy moment slows them all alike."""
    results = [[fastest(work, 1) for work in works] for _ in range(rounds)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*results, strict=True)]


def process(*arguments, repeats=3):
    """The least seconds and peak megabytes of a Python process."""
    runs = [
        _answer(sys.executable, "-c", _LAUNCHER, sys.executable, *arguments) for _ in range(repeats)
    ]
    return min(run[0] for run in runs), min(run[1] for run in runs)


def peer(python, script, *arguments):
    """What a script in the peers' environment prints as JSON on its last line."""
    return _answer(python, HERE / "peers" / script, *arguments)


def _answer(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])
