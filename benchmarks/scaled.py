"""An example with far more room: `python benchmarks/scaled.py EXAMPLE inputs|states`.

It prints the volume learned with the inputs' box 100 times as wide, or the states' box 10 times,
over the example's own. The first set is still safe in either, so nothing should be lost.
"""

import sys
from dataclasses import replace

import numpy as np

import certcbf
from certcbf.geometry import Box


def _widened(box, factor, fixed=()):
    more = (box.upper - box.lower) * (factor - 1) / 2
    more[list(fixed)] = 0
    return Box(np.round(box.lower - more, 10), np.round(box.upper + more, 10))


def ratio(name, what):
    problem = certcbf.load_problem(name)
    if what == "inputs":
        scaled = replace(problem, input_set=_widened(problem.input_set, 100))
    else:
        # A stated bound speaks of the first box alone, and a period is not ours to change.
        problem = replace(problem, bounds=())
        wrapping = [periodic.state for periodic in problem.periodic]
        scaled = replace(problem, state_set=_widened(problem.state_set, 10, wrapping))
    try:
        return certcbf.learn(scaled).volume / certcbf.learn(problem).volume
    except certcbf.NoSafeSetError as error:
        print(error, file=sys.stderr)
        return 0.0


if __name__ == "__main__":
    print(ratio(*sys.argv[1:]))
