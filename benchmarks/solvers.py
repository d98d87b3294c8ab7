"""One method in `certcbf.learn`: `python benchmarks/solvers.py EXAMPLE METHOD [SECONDS]`."""

import importlib
import json
import sys
import time

import certcbf


def measure(name, method, limit=None):
    """The volume, the seconds to search, and the seconds to search and check."""
    for module in ("cvxpy", "scipy.spatial", "certcbf.learning.learn"):
        importlib.import_module(module)
    problem, marks = certcbf.load_problem(name), []

    def watch(line):
        if line.startswith("checking"):
            marks.append(time.perf_counter())

    start = time.perf_counter()
    try:
        volume = certcbf.learn(problem, method=method, time_limit=limit, progress=watch).volume
    except certcbf.NoSafeSetError:
        volume = 0.0
    end = time.perf_counter()
    return volume, min(marks, default=end) - start, end - start


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:3], *map(float, sys.argv[3:]))))
