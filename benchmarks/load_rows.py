"""Time and peak memory of loading and fitting a million rows: `python benchmarks/load_rows.py`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_PROBLEM = """
state = { names = ["angle", "rate"], lower = [-1, -1], upper = [1, 1] }
input = { names = ["torque"], lower = [-1], upper = [1] }
data = { file = "rows.csv" }
"""
# A process of its own, so that the peak is that of this work alone. It is read from Linux,
# because `ru_maxrss` would include the parent's.
_RUN = """
import json, sys, time
from pathlib import Path
import certcbf
problem = certcbf.load_problem(sys.argv[1])
if sys.argv[2] == "fit":
    certcbf.fit(problem, progress=lambda line: None)
seconds = time.process_time()
megabytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
count = len(problem.evidence)
print(json.dumps({"transitions": count, "seconds": seconds, "megabytes": megabytes}))
"""


def measure(rows: int = 1_000_000) -> dict[str, dict[str, float]]:
    """`transitions`, CPU `seconds` and `megabytes`, for a `table` and a `log` in CSV, and a fit."""
    angle, rate, torque, noise = np.random.default_rng(0).uniform(-1, 1, (4, rows))
    after = [angle + 0.05 * rate, rate + 0.05 * (9.81 * np.sin(angle) + torque) + 1e-4 * noise]
    table = "angle,rate,torque,angle_next,rate_next", [angle, rate, torque, *after]
    log = "time,angle,rate,torque", [np.arange(rows) / 200, angle, rate, torque]
    runs = {
        "table": (table, "load"),
        "log": (log, "load"),
        "table, and fitting it,": (table, "fit"),
    }
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "rows.toml")
        problem.write_text(_PROBLEM)
        for name, ((header, columns), work) in runs.items():
            values = np.column_stack(columns)
            np.savetxt(Path(folder, "rows.csv"), values, delimiter=",", header=header, comments="")
            printed = subprocess.check_output([sys.executable, "-c", _RUN, problem, work])
            results[name] = json.loads(printed)
    return results


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
