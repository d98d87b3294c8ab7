"""The CPU time of one filter call and of one lookup in the exported C, on the pendulum."""

import ctypes
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import certcbf
from certcbf.certificate.mesh_view import mesh_view
from certcbf.export.c_source import c_source

_STATES = 2000
_REPEATS = 5
_LOOKUP_ROUNDS = 100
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
    print(json.dumps(measure(), indent=1))
