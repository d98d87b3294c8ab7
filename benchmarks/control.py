"""The CPU time of one filter call, and of one lookup in the exported C.

python benchmarks/control.py                        the pendulum, and the boat with two inputs
python benchmarks/control.py PROBLEM [CERT] [RUNS]  a reckless controller behind the filter
"""

import ctypes
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import certcbf
from certcbf.certificate.mesh_view import mesh_view
from certcbf.export.c_source import c_source
from certcbf.sets.rules import invariant_set

_STATES = 2000
_REPEATS = 5
_LOOKUP_ROUNDS = 100
_STEPS, _HELD = 60, 15
_DRIVER = b"""
long look_up_all(const double *x, long count, long rounds)
{
    /* Called through a pointer, so that the compiler cannot leave any of the work out. */
    int (*volatile look_up)(const double *, double *) = certcbf_input;
    double u[INPUTS + 1];
    long inside = 0, k;
    while (rounds--)
        for (k = 0; k < count; k++) inside += look_up(x + k * STATES, u) == INSIDE;
    return inside;
}
"""


def measure(certificate=None) -> dict:
    """Microseconds a call, at random states of the set; the median of five passes' means.

    The nominal inputs are random too. Calls that keep theirs and that change it are timed apart.
    """
    safe_set = certcbf.SafeSet(certificate or certcbf.learn("pendulum"))
    certificate, random = safe_set.certificate, np.random.default_rng(0)
    box, inputs = certificate.state_set, certificate.input_set
    x = random.uniform(box.lower, box.upper, (20 * _STATES, len(box.lower)))
    x = x[safe_set.contains(x)]
    nominal = random.uniform(inputs.lower, inputs.upper, (len(x), len(inputs.lower)))
    kept = (safe_set.filter(x, nominal) == nominal).all(axis=1)

    def filter_time(chosen):
        pairs = list(zip(x[chosen], nominal[chosen]))[:_STATES]
        return _microseconds(lambda: [safe_set.filter(*pair) for pair in pairs], len(pairs))

    return {
        "simplices": len(mesh_view(certificate).mesh.simplices),
        "filter_unchanged_us": filter_time(kept),
        "filter_changed_us": filter_time(~kept),
        "c_lookup_us": _lookup_time(certificate, x),
    }


def closed_loop(problem, certificate=None, runs=20) -> dict:
    """Milliseconds a call, from the set's rim, when the inputs wanted are corners of their box.

    The filter raises an error if a state leaves the set by any way but an open side.
    """
    problem = certcbf.load_problem(problem)
    safe_set = certcbf.SafeSet(certificate or certcbf.learn(problem))
    certificate, random = safe_set.certificate, np.random.default_rng(0)
    claimed, box, times = invariant_set(certificate), certificate.input_set, []
    x = claimed.starts(int(runs), random)
    for k in range(_STEPS):
        if k % _HELD == 0:
            nominal = np.where(random.random((len(x), len(box.lower))) < 0.5, box.lower, box.upper)
        u = np.empty_like(nominal)
        for row in range(len(x)):
            start = time.process_time()
            u[row] = safe_set.filter(x[row], nominal[row])
            times.append(time.process_time() - start)
        x = problem.plant.step(x, u)
        staying = ~claimed.departed(x)
        x, nominal = x[staying], nominal[staying]
    figures = 1e3 * np.percentile(times, [50, 99, 100])
    return dict(zip(("median_ms", "p99_ms", "most_ms"), figures)) | {
        "calls": len(times),
        "period_ms": certificate.period and 1e3 * certificate.period,
    }


def _lookup_time(certificate, x):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "set.c"), Path(folder, "set.so")
        source.write_bytes(c_source(certificate, "certcbf") + _DRIVER)
        command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "-o", library, source]
        subprocess.run(command, check=True)
        look_up_all = ctypes.CDLL(str(library)).look_up_all
    look_up_all.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_long]
    if look_up_all(x.ctypes.data, len(x), 1) != len(x):
        raise RuntimeError("the C lookup disagrees with Python")
    return _microseconds(
        lambda: look_up_all(x.ctypes.data, len(x), _LOOKUP_ROUNDS), len(x) * _LOOKUP_ROUNDS
    )


def _microseconds(run, calls):
    passes = []
    for _ in range(_REPEATS):
        start = time.process_time()
        run()
        passes.append(time.process_time() - start)
    return float(np.median(passes)) / calls * 1e6


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(closed_loop(*sys.argv[1:]), indent=1))
    else:
        print(json.dumps(measure() | {"two_inputs": measure(certcbf.learn("obstacle"))}, indent=1))
